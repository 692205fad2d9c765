"""Finding shocks, capturing them, and warning of them."""
