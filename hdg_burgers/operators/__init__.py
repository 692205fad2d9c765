"""The forms, and data, residuals and Jacobians on cells."""
