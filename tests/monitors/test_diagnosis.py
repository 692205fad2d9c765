"""A NaN is put down to the formula that made it."""

import pytest
from helpers import box, complaint, write

from hdg_burgers import HDG, Dirichlet, InputError, Problem, SolveError, solve


@pytest.mark.parallel
@pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 150}], ids=str)
@pytest.mark.parametrize(
    ("data", "named"),
    [
        ({"flux": ["u^1.5"]}, r"flux = \['u\^1.5'\] is NaN: it takes a fractional power"),
        ({"reaction": "log(u)"}, r"reaction = 'log\(u\)'"),
        ({"source": "sqrt(0.1 - t)"}, r"source = 'sqrt\(0.1 - t\)'"),
        ({"boundary": {"xmin": Dirichlet("log(0.05 - t)*0.01")}}, "boundary.xmin = 'log"),
        ({"initial": "sqrt(x - 0.5)"}, "initial = 'sqrt"),
    ],
    ids=["power", "reaction", "source", "boundary", "initial"],
)
def test_a_nan_names_its_formula(data, named, time):
    problem = Problem(box(16, "interval"), 0.1, **{"initial": "sin(2*pi*x)"} | data)
    with pytest.raises((InputError, SolveError), match=named):
        solve(problem, HDG(2), 0.2, **time)


def test_a_nan_is_noticed_whatever_the_compilers_flags(tmp_path):
    text = '[problem]\nviscosity = 0\ninitial = 1\nsource = "sqrt(0.1 - t)"\n'
    text += "[mesh]\nbox = [[0], [1]]\ncells = 4\n[boundary]\nperiodic = ['x']\n"
    text += "[method]\ndegree = 1\n[time]\nend = 1\ncourant = 0.8"
    case = write(tmp_path / "case.toml", text)
    assert "source" in complaint("run", case, status=1, env={"CC": "cc -Ofast -ffast-math"})
