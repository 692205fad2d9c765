"""Where compiled kernels are kept."""

import os
import tempfile

import pytest

from hdg_burgers.kernels import compiler


@pytest.mark.parametrize("is_taken", [False, True])
def test_a_cache_that_cannot_be_written_gives_way_to_a_private_one(tmp_path, monkeypatch, is_taken):
    (tmp_path / "cache").touch()
    monkeypatch.delenv("HDG_BURGERS_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    usual = tmp_path / f"hdg_burgers-{os.geteuid()}"
    if is_taken:  # Others could put libraries there.
        usual.mkdir()
        usual.chmod(0o777)
    assert compiler.load("some", lambda: "int answer(void) { return 7; }", False).answer() == 7
    (library,) = tmp_path.glob("*/*.so")
    assert (library.parent == usual) != is_taken
    assert library.parent.stat().st_mode & 0o777 == 0o700
