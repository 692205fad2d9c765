"""The generated C depends on the form alone."""

import time

from helpers import summary, write


def test_ffcx_options_of_other_work_are_ignored(case):
    write(case.parent / "ffcx_options.json", '{"part": "diagonal", "sum_factorization": true}')
    # A formula that no other test has, so that FFCx must run.
    extra = f"--set=problem.initial=sin(2*x + 1) + {time.time() % 1}e-30*x"
    assert summary(case, extra, cwd=case.parent)["error_u"] < 1e-2
