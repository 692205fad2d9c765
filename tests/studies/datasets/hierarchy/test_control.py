"""The hierarchy's control, on measures that are made up."""

import numpy as np
import pytest

from hdg_burgers.studies.datasets.hierarchy import control
from hdg_burgers.studies.datasets.hierarchy.pairs import Measured

STEP = 0.1
LONGEST = 0.2


def decided(allowed=1e-4, inherited=0.0, last=np.inf, attempts=0, **measures):
    """The decision on a window of length 1, in ten steps and with no frames, for a u of size 1."""
    usual = dict.fromkeys(Measured._fields, 0.0) | {"norm": 1.0, "coarse_steps": 1 / STEP}
    measured = Measured(**{name: np.array([each]) for name, each in (usual | measures).items()})
    history = control.PastAttempts(*np.array([[inherited, last, LONGEST, LONGEST]]).T, attempts)
    with np.errstate(all="ignore"):
        decision = control.judge_attempt(measured, np.array([allowed]), history, 1.0, 0)
    return control.Decision(*(each[0] for each in decision))


def in_space(distance, growth=1):
    """The measures of a distance that the coarse mesh is to blame for."""
    coarse = {"coarse_roughness": distance, "earlier_roughness": distance / growth}
    return {"distance": distance, "roughness": distance / 10, **coarse}


def test_an_error_in_space_refines_the_mesh_by_its_size_and_keeps_the_steps():
    near, far = (decided(**in_space(distance)) for distance in (1e-3, 1e-2))
    assert not near.is_accepted and not far.is_accepted
    assert 1 == near.refinement < far.refinement
    assert near.longest == far.longest == LONGEST


def test_an_error_in_time_shortens_the_steps_and_keeps_the_mesh():
    decision = decided(distance=1e-3)
    assert not decision.is_accepted and decision.refinement == 0 and decision.longest < STEP


def test_a_small_error_coarsens_unless_a_front_is_forming():
    calm, steepening = (decided(**in_space(1e-7, growth)) for growth in (1, 5))
    assert calm.is_accepted and calm.refinement < 0 and calm.longest > LONGEST
    assert steepening.is_accepted and steepening.refinement == 0


def test_an_inherited_distance_is_not_solved_again():
    assert decided(inherited=1e-3, distance=1.1e-3).is_accepted
    assert not decided(inherited=1e-4, distance=1.1e-3).is_accepted
    assert decided(inherited=1e-4, distance=1.1e-3, last=1.2e-3, attempts=1).is_accepted


def test_a_failed_attempt_or_an_aliased_start_is_refined():
    for decision in decided(distance=np.nan), decided(aliasing=1e-2):
        assert not decision.is_accepted and decision.refinement > 0
        assert decision.longest == LONGEST


@pytest.mark.parametrize("allowed", [0.0, 1e-4])
def test_a_window_at_rest_changes_nothing(allowed):
    decision = decided(allowed, norm=0.0)
    assert decision.is_accepted and decision.refinement == 0 and decision.longest == LONGEST


def test_the_error_is_a_larger_fraction_of_the_distance_where_it_falls_slowly():
    """If a level leaves r of the error, the fine one is r/(1 - r) of the distance."""
    measures = dict.fromkeys(Measured._fields, np.ones(2)) | {"norm": np.full(2, 1e4)}
    measured = Measured(**measures | {"roughness": np.array([0.25, 0.5])})
    np.testing.assert_allclose(control.error_fraction(measured), [1 / 3, 1])
