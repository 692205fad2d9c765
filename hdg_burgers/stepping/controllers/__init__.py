"""The choice of the steps' lengths."""
