"""The tableaux meet Butcher's order conditions."""

from itertools import product

import numpy as np
import pytest
from helpers import box

from hdg_burgers import HDG, Dirichlet, Problem, Tableau, solve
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


@pytest.mark.parallel
def test_a_tableau_without_damping_forgets_the_first_trace():
    """From rest, u tends to 1 - x, though the midpoint rule does not damp the trace."""
    boundary = {"xmin": Dirichlet(1), "xmax": Dirichlet(0)}
    problem = Problem(box(4, "interval"), 1, initial=0, direction=[0], boundary=boundary)
    solution = solve(problem, HDG(2), 1, 200, Tableau([[0.5]], [1]))
    assert solution.fluxes["xmin"] == pytest.approx(-1, rel=1e-3)
    assert solution.integral("slope^2") == pytest.approx(1, rel=1e-3)
