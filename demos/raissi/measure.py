"""Writes measured.csv: the exact solution at 2,000 random points of a grid, by Cole and Hopf.

Give a share of u's deviation to add as noise, or take none.
"""

import sys
from pathlib import Path

import numpy as np

NU = 0.01 / np.pi
random = np.random.default_rng(0)
rows, columns = np.divmod(np.sort(random.choice(100 * 256, 2000, replace=False)), 256)
t = rows / 100
x = np.linspace(-1, 1, 256)[columns]

distance = np.linspace(-1.5, 1.5, 6001)
duration = np.where(t > 0, t, 1.0)[:, None]
action = distance**2 / (2 * duration) + np.cos(np.pi * (x[:, None] - distance)) / np.pi
weights = np.exp((action.min(1, keepdims=True) - action) / (2 * NU))
u = np.where(t > 0, (weights / duration) @ distance / weights.sum(1), -np.sin(np.pi * x))
u += float(sys.argv[1] if sys.argv[1:] else 0) * u.std() * random.standard_normal(len(u))

path = Path(__file__).with_name("measured.csv")
np.savetxt(path, np.column_stack([t, x, u]), "%.10g", ",", header="t,x,u", comments="")
