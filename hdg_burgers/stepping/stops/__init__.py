"""The times on which steps must end, and the limits that the data sets on them."""
