"""How an arm moves, and what it must not touch."""
