"""The layout of a form's element tensor.

The tensor covers a whole cell: an argument on the facet mesh contributes its degrees of freedom
once for each facet, and `ds` runs over every facet of the cell. Facets are seen in the cell's own
orientation, so no quadrature permutation is needed.
"""

from itertools import accumulate, groupby

import ufl


def mesh_of(form: ufl.Form) -> ufl.Mesh:
    """The mesh of cells that the form integrates over."""
    return form.integrals()[0].ufl_domain()


def on_facets(function: ufl.Argument | ufl.Coefficient, mesh: ufl.Mesh) -> bool:
    """Whether a function lives on the facet mesh."""
    return function.ufl_function_space().ufl_domain() != mesh


def sides(form: ufl.Form) -> list[list[ufl.Argument]]:
    """The test functions and then the trial functions, each in the order of their mixed space."""
    arguments = sorted(form.arguments(), key=lambda a: (a.number(), a.part() or 0))
    return [list(side) for _, side in groupby(arguments, key=lambda a: a.number())]


def layout(form: ufl.Form) -> list[list[int]]:
    """For the rows and then the columns: where each argument starts, and at last their number."""
    mesh = mesh_of(form)

    def size(argument: ufl.Argument) -> int:
        copies = mesh.ufl_cell().num_facets if on_facets(argument, mesh) else 1
        return copies * argument.ufl_element().dim

    return [[0, *accumulate(map(size, side))] for side in sides(form)]
