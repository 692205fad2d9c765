"""Runs the tests marked `parallel` again, under mpirun."""

import pytest
from helpers import ROOT, python


@pytest.mark.parametrize("ranks", [2, 3])
def test_marked_tests_pass_on_several_ranks(ranks):
    # Under `-m mpi4py`, a rank that fails takes the others down, so nothing hangs.
    arguments = ("-m", "mpi4py", "-m", "pytest", "-m", "parallel", "-xq", "-p", "no:cacheprovider")
    out, _ = python(*arguments, ranks=ranks, cwd=ROOT, timeout=800)
    assert out.count(" passed") == ranks
