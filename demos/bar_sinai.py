"""The forced data set of Bar-Sinai, Hoyer, Hickey and Brenner (2019).

Its source is a sum of 20 random travelling sines. Give the number of samples, or take 256.
"""

import sys

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_interval

from hdg_burgers import HDG, Problem, dataset

SAMPLES = int(sys.argv[1]) if sys.argv[1:] else 256

sines = []
laws = {}
for j in range(20):
    sines.append(f"a{j}*sin(w{j}*t + l{j}*x + p{j})")
    laws[f"a{j}"] = {"uniform": [-0.5, 0.5]}
    laws[f"w{j}"] = {"uniform": [-0.4, 0.4]}
    laws[f"p{j}"] = {"uniform": [0, 2 * np.pi]}
    # The original also draws a sign for l. That gives the same sines, as a and w have both signs.
    laws[f"l{j}"] = {"integers": [1, 3]}

mesh = create_interval(MPI.COMM_SELF, 96, [0, 2 * np.pi])
problem = Problem(mesh, 0.04, initial=0, source=" + ".join(sines), periodic=["x"])
result = dataset(
    problem,
    HDG(5),
    end_time=20,
    courant=0.9,
    file="results/bar_sinai.hdf5",
    samples=SAMPLES,
    vary=laws,
    grid=512,
    frames=101,
    overwrite=True,
)

if MPI.COMM_WORLD.rank == 0:
    print(f"{result.file}: estimated error {result.estimated_error:.1e}")
