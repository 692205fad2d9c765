"""Runs the tests marked `parallel` again, under mpirun."""

import pytest
from helpers import ROOT, python

# Tests with many small steps crawl when there are more ranks than cores.
LONG = (
    "thousands or adaptive or convergence_study or long_steps or orders or case_files"
    " or test_units or test_trust or test_equations"
)


@pytest.mark.parametrize(
    ("ranks", "names"), [(3, f"not ({LONG})"), (2, f"{LONG} or partition or ngsolve")]
)
def test_marked_tests_pass_on_several_ranks(ranks, names):
    # Under `-m mpi4py`, a rank that fails takes the others down, so nothing hangs.
    arguments = ("-m", "mpi4py", "-m", "pytest", "-m", "parallel", "-xq", "-p", "no:cacheprovider")
    out, _ = python(*arguments, "-k", names, ranks=ranks, cwd=ROOT, timeout=800)
    assert out.count(" passed") == ranks
