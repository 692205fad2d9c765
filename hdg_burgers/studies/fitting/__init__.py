"""Finds the numbers and tables with which a solution meets measurements."""
