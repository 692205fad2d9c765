"""The equation after the discretisation in space: mass @ x' + residual(t, x) = 0."""
