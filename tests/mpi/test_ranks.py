"""Runs the tests marked `parallel` again, under mpirun."""

import pytest
from helpers import ROOT, python

# Tests with many small steps crawl when there are more ranks than cores, so these keep to two.
LONG = (
    "thousands or adaptive or convergence_study or long_steps or orders or case_files"
    " or test_units or test_trust or test_equations"
)


def require_passed(ranks, *selection, timeout=400):
    arguments = ("-m", "mpi4py", "-m", "pytest", "-q", "-p", "no:cacheprovider", *selection)
    out, _ = python(*arguments, ranks=ranks, cwd=ROOT, timeout=timeout)
    assert out.count(" passed") == ranks


def test_the_first_case_of_each_on_two_ranks():
    require_passed(2, "-m", "parallel and not slow", "--first-cases")


def test_those_on_partitions_on_three_ranks():
    require_passed(3, "-m", "parallel and not slow", "-k", "partition", "--first-cases")


@pytest.mark.slow
def test_all_on_two_ranks():
    require_passed(2, "-m", "parallel", timeout=3600)


@pytest.mark.slow
def test_all_short_ones_on_three_ranks():
    require_passed(3, "-m", "parallel", "-k", f"not ({LONG})", timeout=3600)
