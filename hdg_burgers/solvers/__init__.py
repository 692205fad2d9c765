"""Solving the equations of one stage."""
