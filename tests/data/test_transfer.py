"""The transfer is the L² projection, and keeps the mass, between any two meshes of a domain."""

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import pytest
from helpers import bent, box, scrambled

from hdg_burgers import InputError
from hdg_burgers.data.transfer import Transfer
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.piecewise import basis_at, element_of
from hdg_burgers.spaces.spaces import Layout, Spaces

SELF = MPI.COMM_SELF


def spaces_on(mesh, k):
    return Spaces(mesh, Layout((k, k, k), (), ()))


def at_nodes(function, mesh, k):
    geometry = Geometry.of(mesh)
    x = geometry.mapped(element_of(geometry.cell_type, k).points) - geometry.bounds[0]
    return function(x)[..., None]


def rough(x):
    """A function with a jump in the domain, which also jumps a little across every facet."""
    return (x.sum(2) < 0.63) + np.sin(3 * x.sum(2) + 7 * x.mean((1, 2))[:, None])


def moments(mesh, k, values, degree):
    """The integrals of a function times 1, s, ..., s^degree, for a linear s."""
    geometry = Geometry.of(mesh)
    points, weights = basix.make_quadrature(geometry.cell_type, k + degree + 6)
    s = (geometry.mapped(points) - geometry.bounds[0]) @ [1.0, -0.7, 0.4][: geometry.dim]
    u = values[..., 0] @ basis_at(element_of(geometry.cell_type, k), points).T
    terms = u * np.abs(geometry.determinants(points)) * weights
    return mesh.comm.allreduce(np.array([(terms * s**n).sum() for n in range(degree + 1)]))


def transferred(source, k, values, target, target_k, **options):
    return Transfer(Geometry.of(source), k, spaces_on(target, target_k))(values, **options)


AFFINE = {
    "tetrahedra": lambda: (scrambled(2, "tetrahedron"), scrambled(3, "tetrahedron")),
    "intervals": lambda: (scrambled(7, "interval"), scrambled(5, "interval")),
    "triangles": lambda: (scrambled(5, "triangle"), scrambled(3, "triangle")),
    "squares": lambda: (scrambled(3, "quadrilateral", 0), scrambled(4, "quadrilateral", 0)),
    "cubes": lambda: (scrambled(3, "hexahedron", 0), scrambled(2, "hexahedron", 0)),
    "squares to triangles": lambda: (box(4, "quadrilateral"), scrambled(3, "triangle")),
    "tetrahedra to cubes": lambda: (scrambled(2, "tetrahedron"), box(3, "hexahedron")),
    "one rank to all": lambda: (scrambled(4, "triangle", comm=SELF), box(3)),
    "one cell": lambda: (box(1, "quadrilateral"), box(3)),
}
OTHERS = {
    "curved triangles": lambda: (bent(5, "triangle"), bent(3, "triangle")),
    "curved to straight": lambda: (bent(3, "quadrilateral"), box(4)),
    "quadrilaterals": lambda: (scrambled(3, "quadrilateral"), scrambled(4, "quadrilateral")),
    "hexahedra": lambda: (scrambled(3, "hexahedron"), scrambled(2, "hexahedron")),
}


@pytest.mark.parallel
@pytest.mark.parametrize("is_repeated", [False, True])
@pytest.mark.parametrize("meshes", AFFINE.values(), ids=AFFINE)
def test_between_affine_cells_the_moments_of_a_shock_are_kept(meshes, is_repeated):
    source, target = meshes()
    values = at_nodes(rough, source, 1)
    found = transferred(source, 1, values, target, 2, is_repeated=is_repeated)
    expected = moments(source, 1, values, 2)
    np.testing.assert_allclose(moments(target, 2, found, 2), expected, atol=1e-13)


def test_each_cell_gets_the_mass_that_lies_in_it():
    source = box(3, "interval", SELF)
    target = box(2, "interval", SELF)
    steps = at_nodes(lambda x: np.floor(3 * x.mean(1)).repeat(2, axis=1) ** 2, source, 1)
    means = np.sort(transferred(source, 1, steps, target, 1).mean((1, 2)))
    np.testing.assert_allclose(means, [1 / 3, 3])


@pytest.mark.parallel
@pytest.mark.parametrize("meshes", OTHERS.values(), ids=OTHERS)
def test_between_other_cells_the_mass_is_kept_and_a_linear_function_stays(meshes):
    source, target = meshes()
    values = np.concatenate([at_nodes(f, source, 2) for f in (rough, lambda x: x.sum(2))], axis=2)
    found = transferred(source, 2, values, target, 2)
    np.testing.assert_allclose(found[..., 1:], at_nodes(lambda x: x.sum(2), target, 2), atol=1e-10)
    mass, first = moments(target, 2, found, 1) - moments(source, 2, values, 1)
    assert abs(mass) < 1e-14 and abs(first) < 1e-3


@pytest.mark.parallel
def test_a_higher_degree_on_the_same_curved_cells_changes_nothing():
    mesh = bent(3, "triangle")
    values = at_nodes(rough, mesh, 1)
    there = transferred(mesh, 1, values, mesh, 3)
    np.testing.assert_allclose(transferred(mesh, 3, there, mesh, 1), values, atol=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", ["triangle", "interval", "quadrilateral"])
def test_a_far_origin_costs_no_digits(cell_type):
    source, target = (box(n, cell_type, ends=(5e6, 5e6 + 0.7)) for n in (5, 7))
    values = np.concatenate(
        [at_nodes(f, source, 2) for f in (rough, lambda x: 0 * x.sum(2) + 3)], 2
    )
    found = transferred(source, 2, values, target, 2)
    np.testing.assert_allclose(found[..., 1], 3, rtol=1e-12)
    assert moments(target, 2, found, 0) == pytest.approx(moments(source, 2, values, 0), rel=1e-13)


@pytest.mark.parallel
def test_a_part_of_the_domain_gets_its_own_part_and_a_larger_one_is_refused():
    small = box(3, ends=(0, 0.98))
    large = box(2)
    found = transferred(large, 1, at_nodes(lambda x: x.sum(2), large, 1), small, 1)
    np.testing.assert_allclose(found, at_nodes(lambda x: x.sum(2), small, 1), atol=1e-13)
    with pytest.raises(InputError, match="does not cover the mesh"):
        transferred(small, 1, found, large, 1)
    with pytest.raises(InputError, match="does not cover the mesh"):
        transferred(small, 1, found, box(2, ends=(3, 4)), 1)
    with pytest.raises(InputError, match="in 2D, and the mesh in 1D"):
        transferred(small, 1, found, box(2, "interval"), 1)
