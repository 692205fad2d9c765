"""The package builds and installs by every route."""

import shutil

from helpers import ROOT, python, summary


def test_a_wheel_solves_a_case_outside_the_checkout(case):
    source, target = case.parent / "source", case.parent / "site"
    shutil.copytree(ROOT / "hdg_burgers", source / "hdg_burgers")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-c", "from setuptools.build_meta import build_wheel; build_wheel('.')", cwd=source)
    python("-m", "zipfile", "-e", next(source.glob("*.whl")), target)
    shipped, needed = (
        {p.relative_to(top) for p in top.glob("hdg_burgers/**/*.*") if p.suffix != ".pyc"}
        for top in (target, ROOT)
    )
    assert shipped == needed
    assert summary(case, cwd=target)["error_u"] < 1e-2
