"""The compiler, and the cache of what it has built."""

import json
import os
import signal
import sys
import time
from contextlib import ExitStack

from helpers import complaint, launched, summary

from hdg_burgers.kernels import compiler


def test_each_compiler_has_its_own_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("HDG_BURGERS_CACHE", str(tmp_path))
    for answer in (1, 2):
        monkeypatch.setenv("CC", f"cc -DANSWER={answer}")
        assert compiler.load("same", lambda: "int f(void) { return ANSWER; }", False).f() == answer
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    assert compiler.load("same", str, False).f() in (1, 2), "a node with no compiler uses the cache"


def test_a_missing_compiler_is_explained(case):
    env = {"CC": "no-such-cc", "HDG_BURGERS_CACHE": str(case.parent / "cache")}
    assert "no C compiler" in complaint("run", case, env=env, ranks=2)


def test_the_cache_survives_kills_races_and_damage(case):
    cache = case.parent / "cache"
    arguments, env = ("-m", "hdg_burgers", "run", case, "--json"), {"HDG_BURGERS_CACHE": str(cache)}
    with launched(*arguments, env=env) as process:
        while process.poll() is None and not list(cache.glob("*/kernel.c")):
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGKILL)
    with ExitStack() as stack:
        jobs = [stack.enter_context(launched(*arguments, env=env)) for _ in range(2)]
        errors = [json.loads(job.communicate(timeout=200)[0])["error_u"] for job in jobs]
    assert errors[0] == errors[1] < 1e-2

    libraries = sorted(cache.glob("*.so"))
    libraries[0].write_bytes(b"")
    changes = ("problem.viscosity=0.4", "time.steps=5", "mesh.cells=7")
    summary(case, *(f"--set={change}" for change in changes), env=env)
    assert sorted(cache.glob("*.so")) == libraries, "ν, Δt and the mesh size need no new kernel"


def test_the_cache_key_includes_the_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("HDG_BURGERS_CACHE", str(tmp_path))
    for name in ("one", "another"):
        monkeypatch.setattr(compiler, "processor", lambda name=name: name)
        assert (
            compiler.load("same", lambda: "int answer(void) { return 42; }", False).answer() == 42
        )
    assert len(list(tmp_path.glob("*.so"))) == 2
