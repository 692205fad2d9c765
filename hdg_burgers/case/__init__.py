"""Case files: reading them, and turning them into the arguments of the Python API."""
