"""Errors, checks, ranks, timings and tables."""
