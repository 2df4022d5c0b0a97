"""Instruments on loopback sockets, for rehearsing with the real drivers."""
