"""Compiled element kernels. They know forms and block sizes, and nothing of Burgers."""
