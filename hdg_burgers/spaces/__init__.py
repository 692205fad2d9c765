"""The unknowns, and who owns them."""
