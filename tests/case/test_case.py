"""Case files: what they mean, how they may be saved, and what is refused."""

import codecs

import pytest
from helpers import WORLD, write

from hdg_burgers import HDG, InputError, Neumann, Simulation, Tableau
from hdg_burgers.case.case import Case
from hdg_burgers.support.parallel import on_root

pytestmark = pytest.mark.parallel
CASE = """# Café
[problem]
viscosity = "speed / 4"
exact = "speed * x"
[parameters]
speed = 2
[mesh]
box = [[0, 0], [2, 1]]
cells = [4, 2]
[boundary]
xmax = { neumann = "exact" }
periodic = ["y"]
[time]
end = 1
steps = 2
"""


def run(path, *overrides):
    case = Case(path, overrides, WORLD)
    return Simulation(
        case.problem(),
        case.method,
        **case.schedule.arguments,
        solver=case.solver,
        output=case.output,
    ).run()


@pytest.mark.parametrize(
    "data",
    [
        CASE.encode(),
        CASE.replace("\n", "\r\n").encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + CASE.encode("utf-16-be"),
        CASE.encode("utf-16-le"),
        CASE.encode("cp1252"),
    ],
    ids=range(6),
)
def test_a_case_as_any_editor_saves_it(folder, data):
    on_root(WORLD, lambda: (folder / "mon cas é.toml").write_bytes(data))
    solution = run(folder / "mon cas é.toml")
    assert solution.mass == pytest.approx(4) and solution.errors().u < 1e-9


def test_letter_case_and_pasted_spaces_do_no_harm(folder):
    text = CASE.replace("xmax = { neumann", "XMax = { Neumann").replace('["y"]', '["Y"]')
    text = text.replace("steps = 2", 'steps\u00a0=\u00a02\nscheme = "ESDIRK4"')
    text = text.replace("speed * x", "speed\u00a0*\u200b x")
    solution = run(
        write(folder / "case.toml", text), "mesh.cell_type=TRIANGLE", "solver.linear=Direct"
    )
    assert solution.mass == pytest.approx(4) and solution.errors().u < 1e-9


def test_overrides(folder):
    overrides = [
        "time.dt=0.25",
        "time.scheme={ A = [[0.5]], b = [1] }",
        "method.degree=3",
        "method.convection=conservative",
        "problem.source=x*y",
        "boundary.ymin.neumann=1",
        "output.directory=out",
    ]
    case = Case(write(folder / "case.toml", CASE), overrides, WORLD)
    assert "steps" not in case.schedule.arguments and case.schedule.dt == 0.25
    assert case.schedule.scheme == Tableau([[0.5]], [1])
    assert case.method == HDG(3, convection="conservative")
    assert case.output.directory == folder / "out"
    problem = case.problem()
    assert (problem.viscosity, problem.source, problem.boundary["ymin"]) == (0.5, "x*y", Neumann(1))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("problem.viscocity=1", "problem.viscocity is an unknown key. Did you mean 'viscosity'"),
        ("problem.degree=1", r"belongs in \[method\]"),
        ("tiem.end=1", "Did you mean 'time'"),
        ("problem.viscosity=-1", "problem.viscosity must be positive"),
        ("time.start=2", "end time must lie after the start time"),
        ("time.courant=1.5", "time.courant is a fraction of the stable step"),
        ("boundary.xmin={ robin = 1 }", r"must be \[a, g\]"),
        ("problem.viscosity=true", "problem.viscosity must be a number"),
        ("problem.initial=[1]", "initial must be a number or a formula"),
        ("problem.initial=z", "initial = 'z'.*unknown"),
        ("parameters.speed=fast", "parameters.speed must be a finite number"),
        ("mesh.cells=[4]", "mesh.cells must have 2 entries"),
        ("mesh.cells=0", "mesh.cells must be at least 1"),
        ("mesh.cells=1000000", "GB of memory"),
        ("mesh.box=[[0, 0], [0, 1]]", "mesh.box must list its lower corner"),
        ("mesh.cell_type=tetrahedron", "mesh.cell_type cannot be"),
        ("mesh.file=a.msh", "mesh.file cannot be combined"),
        ("boundary.left={ dirichlet = 0 }", "boundary.left is unknown.*xmin, xmax"),
        ("boundary.xmin={ dirichlett = 0 }", "Did you mean 'dirichlet'"),
        ("boundary.xmin=0", "boundary.xmin must be one condition"),
        ("boundary.periodic=x", "boundary.periodic must be a list"),
        ("method.degree=2.0", "method.degree must be a whole number"),
        ("method.shock_capturing=yes", "method.shock_capturing must be true or false"),
        ("time.steps=0", "time.steps must be at least 1"),
        ("time.end=inf", "time.end must be a finite number"),
        ("time.scheme=rk4", "time.scheme cannot be 'rk4'"),
        ("solver.linear=lu", "solver.linear cannot be"),
        ("output.every=0", "output.every must be at least 1"),
        ("output.probes=[[1, 2, 3, 4]]", "probes: points must have 2 coordinates"),
        ("output.probes=[[3, 0]]", "outside the mesh"),
        ("steps", "--set needs table.key=value"),
    ],
)
def test_mistakes_are_named(folder, override, message):
    with pytest.raises(InputError, match=message):
        run(write(folder / "case.toml", CASE), override)
    assert [path.name for path in folder.iterdir()] == ["case.toml"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"the table \[problem\] is missing"),
        (CASE.replace("end = 1", ""), "time.end is missing"),
        (CASE.replace("exact =", "initial ="), "problem.exact is missing"),
        (CASE + "steps = 3", "case.toml is not valid TOML"),
        (CASE + "dt = 3", "exactly one of steps, dt and tolerance"),
    ],
    ids=range(5),
)
def test_incomplete_files(folder, text, message):
    with pytest.raises(InputError, match=message):
        run(write(folder / "case.toml", text))
