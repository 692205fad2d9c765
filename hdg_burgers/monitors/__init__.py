"""The checks that a run makes of its own answer."""
