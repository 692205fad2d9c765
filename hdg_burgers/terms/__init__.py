"""The terms of the equation as operators, each with its derivatives beside it."""
