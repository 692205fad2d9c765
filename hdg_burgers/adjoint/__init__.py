"""The transposed derivative of each part of a step, for the gradient of a number J.

A name like `by_u` stands for the derivative of J by the coefficients of u. Pulling back through a
part turns the derivatives by its results into those by what it read.
"""
