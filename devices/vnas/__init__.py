"""Network-analyser drivers, and the one small interface that they share."""
