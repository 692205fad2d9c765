"""The standard errors of a smoothed table allow for the bias of its penalty."""

import numpy as np
import pytest
from helpers import box

from hdg_burgers import Problem, Table
from hdg_burgers.studies.fitting.measurements import read_measurements
from hdg_burgers.studies.fitting.misfit import Trial
from hdg_burgers.studies.fitting.search import Model
from hdg_burgers.studies.fitting.uncertainty import standard_errors
from hdg_burgers.studies.fitting.unknowns import Unknowns


@pytest.mark.parametrize(
    ("smoothing", "sigma"), [(1e-4, 1e-4), (1e-4, 1e-3), (1e-2, 1e-3), (1, 1e-2)]
)
def test_two_standard_errors_cover_a_smoothed_table(smoothing, sigma):
    """The measurements are a blur of the table, so each fit is one linear solve."""
    x = np.linspace(0, 1, 21)
    gauges = np.linspace(0, 1, 60)
    truth = np.sin(2 * np.pi * x) + np.exp(-(((x - 0.4) / 0.1) ** 2))
    blur = np.exp(-(((gauges[:, None] - x) / 0.1) ** 2))
    blur /= blur.sum(1, keepdims=True)
    problem = Problem(box(2, "interval"), 1, initial="p", parameters={"p": Table(0, x=x)})
    unknowns = Unknowns(problem, ["p"], {}, {"p": smoothing})
    weight = len(gauges) ** -0.5
    curvature = weight**2 * blur.T @ blur + (unknowns.roughness.T @ unknowns.roughness).toarray()
    scale = curvature.diagonal().max() ** -0.5
    model = Model(weight * blur, np.full(len(x), scale), scale**2 * curvature)

    random = np.random.default_rng(0)
    scores = []
    for _ in range(30):
        u = blur @ truth + sigma * random.standard_normal(len(gauges))
        data = read_measurements({"t": 1, "x": gauges, "u": u, "sigma": sigma}, 1, 1)
        found = np.linalg.solve(curvature, weight**2 * blur.T @ u)
        best = Trial(found, None, weight * (blur @ found - u), 0.0)
        scores.append((found - truth) / standard_errors(model, best, unknowns, data))
    assert np.mean(np.abs(scores) < 2) > 0.9
    # The manual allows the errors of a smooth table to be up to ten times too large.
    assert np.std(scores) > 0.1
