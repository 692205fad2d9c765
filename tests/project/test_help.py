"""`help()` is enough to use the API, editors see its types, and notebooks show its pictures."""

import doctest
import inspect
import shutil
import sys
import types
import warnings

import pytest
from helpers import ROOT, box, python

import hdg_burgers
from hdg_burgers import HDG, Problem, plot, solve

OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_examples(documented, names):
    test = doctest.DocTestParser().get_doctest(
        documented.__doc__, names, documented.__name__, None, 0
    )
    outcome = doctest.DocTestRunner(optionflags=OPTIONS).run(test, clear_globs=False)
    assert outcome.attempted and not outcome.failed
    return test.globs


@pytest.mark.parametrize("name", hdg_burgers.__all__)
def test_each_name_has_its_arguments_its_errors_and_an_example_that_runs(
    name, tmp_path, monkeypatch
):
    documented = getattr(hdg_burgers, name)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demos").mkdir()
    shutil.copy(ROOT / "demos/plate.msh", tmp_path / "demos")
    with warnings.catch_warnings():
        run_examples(documented, run_examples(hdg_burgers, {}))
    if name.endswith(("Error", "Warning")):
        return
    assert "Raises:" in documented.__doc__
    listed = documented.__doc__.partition("Args:")[2].partition("Raises:")[0]
    words = listed.replace(",", " ").replace(":", " ").split()
    assert name == "Solution" or set(inspect.signature(documented).parameters) <= set(words)


def test_a_type_checker_sees_the_real_names(tmp_path):
    errors = [name for name in vars(hdg_burgers) if name.endswith(("Error", "Warning"))]
    assert sorted(hdg_burgers.__all__) == sorted([*hdg_burgers._HOMES, *errors])
    lines = [f"reveal_type(hdg_burgers.{name})" for name in hdg_burgers.__all__]
    (tmp_path / "use.py").write_text("\n".join(["import hdg_burgers", *lines]))
    out, _ = python("-m", "mypy", tmp_path / "use.py", cwd=ROOT)
    assert out.count('Revealed type is "def (') == len(lines)


def test_a_notebook_gets_a_picture_and_a_calm_progress_bar(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    solution = solve(Problem(box(2), 1, initial="x"), HDG(1), 0.1, 2, progress=True)
    printed = capsys.readouterr()
    assert "100%" in printed.out and not printed.err
    assert plot(solution)._repr_png_().startswith(b"\x89PNG")
