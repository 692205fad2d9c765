"""The package builds and installs by every route."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from itertools import chain

import pytest
from helpers import ROOT, python, summary
from packaging.requirements import Requirement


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


# It records its arguments, and makes an environment of a Python and a compiler.
MOCK_CONDA = """#!/bin/sh
printf '%s\\n' "$@" > conda_arguments.txt
[ -z "$CONDA_FAILS" ] || exit 1
mkdir -p .venv/conda/bin
printf '#!/bin/sh\\nexec "%s" "$@"\\n' "$REAL_PYTHON" > .venv/conda/bin/python
printf '#!/bin/sh\\necho the compiler from conda\\n' > .venv/conda/bin/gcc
chmod +x .venv/conda/bin/*
"""
SHELL_TOOLS = "sh basename chmod dirname grep ln mkdir rm sed touch uname"
VERSION = f"python{sys.version_info.major}.{sys.version_info.minor}"


@pytest.fixture
def clone(tmp_path):
    """The installer, in a path with a space, with mocks of conda and pip."""
    clone = tmp_path / "a clone"
    for name in ("scripts", "requirements"):
        shutil.copytree(ROOT / name, clone / name)
    shutil.copy(ROOT / "environment.yml", clone)
    (clone / "pip.py").touch()  # `python -m pip` finds this first.
    (clone / "bin").mkdir()
    (clone / "bin/conda").write_text(MOCK_CONDA)
    (clone / "bin/conda").chmod(0o755)
    for tool in SHELL_TOOLS.split():
        (clone / "bin" / tool).symlink_to(shutil.which(tool))
    return clone


def shell(clone, script, **variables):
    """Run in the clone, on a system with no Python and no compiler."""
    env = {"PATH": str(clone / "bin"), "REAL_PYTHON": sys._base_executable} | variables
    return subprocess.run(["sh", "-c", script], cwd=clone, env=env, capture_output=True, text=True)


def conda_specs():
    text = (ROOT / "environment.yml").read_text("utf-8").partition("dependencies:")[2]
    return re.findall(r"(?m)^  - (\S+)", text)


def test_conda_is_asked_for_the_whole_environment_from_conda_forge_alone(clone):
    assert shell(clone, "scripts/install.sh run").returncode == 0
    arguments = (clone / "conda_arguments.txt").read_text().splitlines()
    assert arguments[0] == "create"
    assert arguments[-3:] == ["--override-channels", "--channel", "conda-forge"]
    assert (clone / arguments[arguments.index("--file") + 1]).read_text().split() == conda_specs()
    assert "nodefaults" not in (ROOT / "environment.yml").read_text("utf-8")


def test_a_version_before_a_build_string_is_a_pattern():
    """conda reads a bare version there as exact, and micromamba as a prefix."""
    versions = [spec.split("=")[1] for spec in conda_specs() if spec.count("=") == 2]
    assert versions and all(version.endswith("*") for version in versions)


def test_a_failure_of_conda_names_the_other_route(clone):
    outcome = shell(clone, "scripts/install.sh run", CONDA_FAILS="yes")
    assert outcome.returncode == 1 and "HDG_BURGERS_ROUTE=wheel" in outcome.stderr
    assert not (clone / ".venv/bin/python").exists(), "the next attempt chooses again"


def test_the_users_own_packages_stay_out(clone):
    user_site = clone / "user/lib" / VERSION / "site-packages"
    user_site.mkdir(parents=True)
    (user_site / "intruder.py").touch()
    script = """"$REAL_PYTHON" -c 'import intruder' && scripts/install.sh run"""
    script += " && .venv/bin/python -c 'import intruder'"
    outcome = shell(clone, script, PYTHONUSERBASE=str(clone / "user"))
    assert (clone / ".venv/layered").exists() and "No module named 'intruder'" in outcome.stderr


def test_condas_compiler_is_on_path_after_activation(clone):
    outcome = shell(clone, "scripts/install.sh run && . .venv/bin/activate && gcc")
    assert outcome.stdout == "the compiler from conda\n"


@pytest.mark.parametrize(("version", "is_jax_pinned"), [((3, 11), False), ((3, 12), True)])
def test_the_pins_apply_only_to_the_python_that_they_are_for(clone, version, is_jax_pinned):
    assert shell(clone, "scripts/install.sh run").returncode == 0
    (clone / "sitecustomize.py").write_text(f"import sys; sys.version_info = {version}")
    assert shell(clone, "scripts/install.sh dev", PYTHONPATH=str(clone)).returncode == 0
    pins = (clone / ".venv/pins.txt").read_text()
    assert ("jax==" in pins) == is_jax_pinned and "ruff==" in pins and "numpy" not in pins


def test_a_prefix_with_a_space_stays_one_argument_of_the_compiler(tmp_path):
    prefix = tmp_path / "an environment"
    specs = prefix / "lib/gcc/machine/16/conda.specs"
    settings = prefix / "lib/python3.12/_sysconfigdata_machine.py"
    variables = {"CC": f"gcc -B {prefix}/compat", "LIBDIR": f"{prefix}/lib"}
    for path, text in {
        specs: f"-isystem {prefix}/include",
        settings: f"build_time_vars = {variables}",
    }.items():
        path.parent.mkdir(parents=True)
        path.write_text(text)
    escape_spaces = runpy.run_path(ROOT / "scripts/escape_prefix.py")["escape_spaces"]
    for _ in range(2):
        escape_spaces(prefix)
        found = runpy.run_path(settings)["build_time_vars"]
        assert shlex.split(specs.read_text()) == ["-isystem", f"{prefix}/include"]
        assert shlex.split(found["CC"]) == ["gcc", "-B", f"{prefix}/compat"]
        assert found["LIBDIR"] == f"{prefix}/lib"


@pytest.mark.parametrize(
    ("name", "extras"),
    [("run", []), ("dev", ["test", "lint", "jax", "xlsx"]), ("bench", ["bench"])],
)
def test_the_pins_meet_the_packages_requirements(name, extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    text = (ROOT / f"requirements/{name}.txt").read_text("utf-8")
    pins = dict(re.findall(r"(?m)^([\w.-]+)==(\S+)", text))
    optional = [project["optional-dependencies"][extra] for extra in ("binary", *extras)]
    for requirement in map(Requirement, chain(project["dependencies"], *optional)):
        assert pins[requirement.name] in requirement.specifier
    assert "/" not in text, "a list names no index and no path"


def test_versions_that_are_known_to_fail_are_refused():
    """DOLFINx needs NumPy 2, and JAX 0.4.35 deadlocks on one core."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = project["dependencies"] + project["optional-dependencies"]["jax"]
    allowed = {each.name: each.specifier for each in map(Requirement, lines)}
    assert "1.26.4" not in allowed["numpy"] and "0.4.35" not in allowed["jax"]
