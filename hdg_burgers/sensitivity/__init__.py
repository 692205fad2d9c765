"""The derivative of a whole run: the sweep backwards, and its checkpoints.

For the gradient of a number J, a name like `by_u` stands for the derivative of J by the
coefficients of u. A pullback turns the derivatives by a part's results into those by what it read.
Each part's pullback lies beside it, in a file whose name ends in `_pullback`.
"""
