"""Turns UFL into C, compiles it and calls it. It knows nothing of Burgers."""
