"""Runs the tests marked `parallel` again, under mpirun."""

import pytest
from helpers import ROOT, python


@pytest.mark.parametrize(("ranks", "names"), [(3, ""), (2, "partition or ngsolve")])
def test_marked_tests_pass_on_several_ranks(ranks, names):
    # Under `-m mpi4py`, a rank that fails takes the others down, so nothing hangs.
    arguments = ("-m", "mpi4py", "-m", "pytest", "-m", "parallel", "-xq", "-p", "no:cacheprovider")
    out, _ = python(*arguments, "-k", names, ranks=ranks, cwd=ROOT, timeout=800)
    assert out.count(" passed") == ranks
