"""Signals stop a run with a checkpoint, or leave it alone."""

import signal
import time

import pytest
from helpers import launched


@pytest.mark.parametrize("under_nohup", [False, True])
def test_a_hang_up_saves_the_run_and_harmless_signals_do_nothing(case, under_nohup):
    def start():
        signal.signal(signal.SIGHUP, signal.SIG_IGN if under_nohup else signal.SIG_DFL)

    def wait_for_more_steps():
        before = history.stat().st_size if history.exists() else 0
        while not history.exists() or history.stat().st_size < before + 2000:
            assert process.poll() is None, process.communicate()
            time.sleep(0.01)

    history = case.parent / "results/history.csv"
    endless = ("--set=time.steps=10000000", "--set=output.picture=false", "--quiet")
    with launched("-m", "hdg_burgers", "run", case, *endless, preexec_fn=start) as process:
        for number in (
            signal.SIGURG,
            signal.SIGWINCH,
            signal.SIGHUP,
            *[signal.SIGTERM] * under_nohup,
        ):
            wait_for_more_steps()
            process.send_signal(number)
        _, err = process.communicate(timeout=60)
    assert process.returncode == 128 + number and "with a checkpoint" in err and "PETSC" not in err
