"""Data sets: many solutions of one case, in one file."""
