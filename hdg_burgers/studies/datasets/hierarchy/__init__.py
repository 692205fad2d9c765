"""Solves samples to a stated accuracy, on a hierarchy of ever finer meshes and methods.

Each sample has a pair of solutions: a fine one, which is stored, and a coarse one, which lies one
level lower and takes longer steps. The run is cut into windows of time. After each, the distance
between the two says whether the window must be solved again, and on which levels the next one
starts. The distances at all the frames give the sample's error.
"""
