"""Advancing in time. Nothing here knows of files."""
