"""The layout of a form's element tensor.

The tensor covers a whole cell: an argument on the facet mesh contributes its degrees of freedom
once for each facet, and `ds` runs over every facet of the cell. Facets are seen in the cell's own
orientation, so no quadrature permutation is needed.
"""

import ufl


def mesh_of(form: ufl.Form) -> ufl.Mesh:
    """The mesh of cells that the form integrates over."""
    return form.integrals()[0].ufl_domain()


def on_facets(function: ufl.Argument | ufl.Coefficient, mesh: ufl.Mesh) -> bool:
    """Whether a function lives on the facet mesh."""
    return function.ufl_function_space().ufl_domain() != mesh


def layout(form: ufl.Form) -> list[list[int]]:
    """For the rows and then the columns: where each argument starts, and at last their number."""
    mesh = mesh_of(form)
    sides: dict[int, list[int]] = {}
    for argument in form.arguments():
        copies = mesh.ufl_cell().num_facets if on_facets(argument, mesh) else 1
        starts = sides.setdefault(argument.number(), [0])
        starts.append(starts[-1] + copies * argument.ufl_element().dim)
    return list(sides.values())
