"""The user's data on the spaces, as UFL that kernels can read, with its derivatives."""
