"""The stepping core: its tableaux, its calls of C, a step as a map, and how it is written."""

import ast
import re
from itertools import product

import numpy as np
import pytest
import ufl
from helpers import ROOT, box, python

from hdg_burgers import HDG, Dirichlet, Problem, Simulation, solve
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Library
from hdg_burgers.stepping.scheme import Step
from hdg_burgers.stepping.tableaux import SCHEMES, Pair

ORDERS = {"euler": 1, "dirk23": 3, "wso3": 3, "esdirk4": 4, "imex2": 2, "imex3": 3, "imex4": 4}


def trees(order):
    """Rooted trees with so many nodes, each as the tuple of its root's subtrees."""
    if order == 1:
        return {()}
    return {
        tuple(sorted((branch, *rest)))
        for size in range(1, order)
        for branch in trees(size)
        for rest in trees(order - size)
    }


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * np.prod([density(branch) for branch in tree])


def stage_weights(tree, matrices):
    """Butcher's, for every way to give each edge one of the matrices."""
    ways = [
        [A @ weights for A in matrices for weights in stage_weights(branch, matrices)]
        for branch in tree
    ]
    ones = np.ones(len(matrices[0]))
    return [np.prod([ones, *factors], axis=0) for factors in product(*ways)]


def order_of(matrices, weights):
    """With two tableaux, the mixed choices are the coupling conditions."""
    for order in range(1, 7):
        for tree in trees(order):
            for b, stages in product(weights, stage_weights(tree, matrices)):
                if abs(b @ stages * density(tree) - 1) > 1e-12:
                    return order - 1
    raise AssertionError("no scheme here has such an order")


def test_the_trees_are_butchers():
    assert [len(trees(order)) for order in range(1, 7)] == [1, 1, 2, 4, 9, 20]
    assert ORDERS.keys() == SCHEMES.keys()


@pytest.mark.parametrize(("name", "order"), ORDERS.items())
def test_order_conditions(name, order):
    scheme = SCHEMES[name]
    if isinstance(scheme, Pair):
        matrices = [tableau[:-1] for tableau in scheme.arrays()]
        weights = [tableau[-1] for tableau in scheme.arrays()]
        embedded = scheme.embedded_weights()
        np.testing.assert_allclose(matrices[0].sum(1), matrices[1].sum(1), atol=1e-14)
    else:
        matrices = [np.array(scheme.A)]
        weights = [np.array(scheme.b)]
        embedded = scheme.embedded and [np.array(scheme.embedded)]
    assert order_of(matrices, weights) == scheme.order == order
    assert embedded is None or order_of(matrices, embedded) == order - 1


SCALE = """
typedef struct {
  long count;
  double factor;
  const int32_t *index;
  const array_pointer *in;
  double *out;
  OPTIONAL long *calls;
} scale_arguments;

void scale(const scale_arguments *a) {
  for (long i = 0; i < a->count; i++) a->out[i] = a->factor * a->in->values[a->index[i]];
  if (a->calls) ++*a->calls;
}
"""


@pytest.fixture
def scale(tmp_path):
    (tmp_path / "scale.c").write_text(SCALE)
    arguments = {
        "count": 2,
        "factor": 0.5,
        "index": np.array([2, 0], np.int32),
        "in": ArrayPointer(np.array([2.0, 4.0, 6.0])),
        "out": np.zeros(2),
        "calls": np.zeros(1, np.int64),
    }
    return Library(tmp_path / "scale.c"), arguments


def test_arguments_go_by_name(scale):
    library, arguments = scale
    library.run("scale", **dict(reversed(arguments.items())) | {"calls": None})
    assert arguments["out"].tolist() == [3, 1]


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda a: a | {"index": a["out"], "out": a["index"]}, "index"),
        (lambda a: a | {"count": a["factor"], "factor": a["count"]}, "count"),
        (lambda a: a | {"index": a["index"].astype(np.int64)}, "index: the array has int64"),
        (lambda a: a | {"out": a["out"].astype(np.float32)}, "out: the array has float32"),
        (lambda a: a | {"out": np.zeros(4)[::2]}, "out: the array is not contiguous"),
        (lambda a: a | {"out": None}, "out"),
        (lambda a: a | {"in": a["out"]}, "in: a ArrayPointer"),
        (lambda a: a | {"extra": 1}, "extra"),
        (lambda a: {name: a[name] for name in a if name != "factor"}, "factor"),
    ],
)
def test_a_wrong_argument_is_refused_before_c_runs(scale, mistake, named):
    library, arguments = scale
    with pytest.raises(TypeError, match=named):
        library.run("scale", **mistake(arguments))
    assert not arguments["calls"].any()


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["imex3", "esdirk4"])
def test_a_step_maps_any_state_and_keeps_its_stages(scheme):
    def problem(initial):
        boundary = {"xmin": Dirichlet("t")}
        return Problem(box(8, "interval"), 0.1, initial=initial, source="t*x", boundary=boundary)

    dt = 0.01
    with (
        Simulation(problem("sin(pi*x)"), HDG(2), 1, 100, scheme) as ours,
        Simulation(problem("x*(1 - x)"), HDG(2), dt, 1, scheme) as other,
    ):
        ours.step()
        stepping = ours._stepper.scheme
        spaces = ours._run.spaces
        state = other._stepper.state.copy()
        result = stepping.new_state()
        stages = stepping.new_stages()
        stepping.reject()
        stepping.step(Step(1, start=0.0, dt=dt), state, result, stages)
        np.testing.assert_array_equal(state, other._stepper.state)
        other.step()

        def u(state):
            return lanes.to_cells(spaces.u_of(state), spaces.cells)

        np.testing.assert_allclose(u(result), u(other._stepper.state), atol=1e-9)
        np.testing.assert_allclose(u(stages[0].value), u(state), atol=1e-9)
        # To first order, a stage has come as far as its time says.
        share = 0.4359 if scheme == "imex3" else 0.5
        between = u(state) + share * (u(result) - u(state))
        np.testing.assert_allclose(u(stages[1].value), between, atol=2 * dt**1.5)


@pytest.mark.parallel
def test_a_kept_solution_is_not_overwritten():
    problem = Problem(box(8, "interval"), 0.05, initial="sin(2*pi*x)", periodic=["x"])
    kept = list(Simulation(problem, HDG(4), 0.1, 20, "imex3"))
    third = solve(problem, HDG(4), 0.015, 3, "imex3")
    assert kept[2].energy == pytest.approx(third.energy, rel=1e-12)
    np.testing.assert_allclose(kept[2].q.x.array, third.q.x.array, atol=1e-8)


def test_ufl_is_left_as_it_was():
    problem = Problem(box(4, "interval"), 1, initial=lambda x: abs(abs(x[0] - 0.5)))
    assert solve(problem, HDG(2), 1e-9, 1).initial_mass == pytest.approx(0.25)
    assert ufl.classes.Abs.__init__.__module__ == "ufl.algebra"


def test_no_statement_assigns_unrelated_things():
    """A tuple on both sides is allowed only to exchange values."""
    packed = []
    for path in (ROOT / "hdg_burgers").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(node, ast.Assign):
                continue
            sides = [node.targets[0], node.value]
            if all(isinstance(side, ast.Tuple) for side in sides):
                left, right = (set(map(ast.unparse, side.elts)) for side in sides)
                packed += [f"{path.name}:{node.lineno}"] if left != right else []
    assert packed == []


def test_the_manuals_new_equation_works():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    script = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    out, _ = python("-c", script)
    implicit, explicit = map(float, out.split())
    assert max(implicit, explicit) < 1e-4
