"""Solves samples to a stated accuracy, on a ladder of ever finer meshes and methods.

Each sample is solved twice at once: by itself, and as its twin, which stands one rung lower and
takes longer steps. The run is cut into windows of time. After each, the difference between the two
says whether the window must be solved again, and on which rungs the next one starts. The
differences at all the frames give the sample's error.
"""
