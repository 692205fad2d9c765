"""Numbers and functions made from a state."""
