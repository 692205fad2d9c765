"""Runs the tests marked `parallel` again, under mpirun."""

import re

import pytest
from helpers import ROOT, python

# Of each test, `make test` runs a case for each type of cell, ghost mode and family of schemes.
# These words in a case's id tell which it is.
KINDS = "interval triangle quad tetrahedron hexahedron shared_facet dirk implicit"
ONE_OF_EACH_KIND = ("-m", "parallel and not slow", f"--first-cases={KINDS}")
# Tests with many small steps crawl when there are more ranks than cores, so these keep to two.
LONG = (
    "thousands or adaptive or convergence_study or long_steps or orders or case_files"
    " or test_units or test_options or test_equations"
)


def require_passed(ranks, *selection, timeout=400):
    arguments = ("-m", "mpi4py", "-m", "pytest", "-q", "-p", "no:cacheprovider", *selection)
    out, _ = python(*arguments, ranks=ranks, cwd=ROOT, timeout=timeout)
    assert out.count(" passed") == ranks


def test_one_case_of_each_kind_on_two_ranks():
    require_passed(2, *ONE_OF_EACH_KIND, timeout=1200)


def test_those_cases_include_distributed_3d_and_the_implicit_adjoint():
    out, _ = python("-m", "pytest", "-q", "--collect-only", *ONE_OF_EACH_KIND, cwd=ROOT)
    assert re.search(r"partition\w*\[.*tetrahedron", out)
    assert re.search(r"partition\w*\[.*hexahedron", out)
    assert re.search(r"adjoint.*triangles.*dirk", out)


def test_those_on_partitions_on_three_ranks():
    require_passed(3, "-m", "parallel and not slow", "-k", "partition", "--first-cases")


@pytest.mark.slow
def test_all_on_two_ranks():
    require_passed(2, "-m", "parallel", timeout=3600)


@pytest.mark.slow
def test_all_short_ones_on_three_ranks():
    require_passed(3, "-m", "parallel", "-k", f"not ({LONG})", timeout=3600)
