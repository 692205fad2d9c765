"""Turns a UFL form into C that adds its element tensor on every cell."""

from itertools import product
from math import prod
from typing import Any

import ufl
from ffcx.analysis import analyze_ufl_objects
from ffcx.codegeneration.backend import FFCXBackend
from ffcx.codegeneration.integral_generator import IntegralGenerator
from ffcx.ir.representation import compute_ir
from ffcx.options import FFCX_DEFAULT_OPTIONS

from hdg_burgers.kernels import tensors
from hdg_burgers.kernels.printer import LanePrinter

# FFCx's own way to get its options would read an ffcx_options.json that is meant for other work.
_OPTIONS = {name: entry[1] for name, entry in FFCX_DEFAULT_OPTIONS.items()}
_OPTIONS |= {"scalar_type": "float64", "table_rtol": 1e-14, "table_atol": 1e-14}

_INTEGRAL = """
static inline void integral_{number}(lanes *restrict A, const lanes *restrict w,
    const lanes *restrict c, const lanes *restrict coordinate_dofs, const int facet) {{
  const int entity_local_index[1] = {{facet}};
  const uint8_t quadrature_permutation[1] = {{0}};
{body}
}}
"""

_CALL = """
    {{
      static lanes A[{rows} * {columns}], w[{coefficient_size} + 1];
      lanes c[{constant_size} + 1];
      {pack_constants}
      {pack_cell_coefficients}
      for (int f = 0; f < {entities}; f++) {{
        {pack_facet_coefficients}
        memset(A, 0, sizeof A);
        integral_{number}(A, w, c, coordinates, f);
        for (int i = 0; i < {rows}; i++)
          for (int j = 0; j < {columns}; j++)
            out[({first_row} + i) * {width} + {first_column} + j] += A[i * {columns} + j];
      }}
    }}
"""

_DRIVER = """
#define SIZE {size}
#define COORDINATES {coordinate_size}
{integrals}
static inline void add_tensor(lanes *out, const lanes *coordinates, const field *fields,
    const parameter *constants, const long b, const long in_window, const long period) {{
{calls}
}}
"""


def source(form: ufl.Form) -> str:
    """The C source that form.c needs. Its fields and constants come in the form's order."""
    mesh = tensors.mesh_of(form)
    starts = [*tensors.layout(form), [0, 1], [0, 1]][:2]
    height, width = (side[-1] for side in starts)
    integrals: list[str] = []
    calls = []
    for (row, column), block in _blocks(form).items():
        analysis = analyze_ufl_objects([block], "float64")
        data = analysis.form_data[0]
        for integral in compute_ir(analysis, {}, "hdg", _OPTIONS, False).integrals:
            (cell_type,) = {cell_type for cell_type, _ in integral.expression.integrand}
            tree = IntegralGenerator(integral, FFCXBackend(integral, _OPTIONS)).generate(cell_type)
            rows, columns = [*integral.expression.tensor_shape, 1, 1][:2]
            on_facet = [tensors.on_facets(argument, mesh) for argument in block.arguments()]
            on_facet += [False, False]
            in_cell = integral.expression.integral_type == "cell"
            calls.append(
                _CALL.format(
                    number=len(integrals),
                    entities=1 if in_cell else mesh.ufl_cell().num_facets,
                    rows=rows,
                    columns=columns,
                    width=width,
                    first_row=f"{starts[0][row]} + f * {rows * on_facet[0]}",
                    first_column=f"{starts[1][column]} + f * {columns * on_facet[1]}",
                    **_packed_coefficients(form, mesh, data, integral),
                    **_packed_constants(form, data),
                )
            )
            integrals.append(_INTEGRAL.format(number=len(integrals), body=LanePrinter()(tree)))
    nodes = mesh.ufl_coordinate_element().dim // mesh.geometric_dimension
    return _DRIVER.format(
        integrals="".join(integrals),
        calls="".join(calls),
        size=height * width,
        coordinate_size=3 * nodes,
    )


def _blocks(form: ufl.Form) -> dict[tuple[int, int], ufl.Form]:
    """The form split by test and trial function, since FFCx takes one of each at a time."""
    sides = [*tensors.sides(form), [None], [None]][:2]
    expanded = ufl.algorithms.expand_derivatives(form)
    blocks = {}
    for (row, test), (column, trial) in product(*map(enumerate, sides)):
        block = _only(expanded, [a for a in form.arguments() if a not in (test, trial)])
        if not block.empty():
            blocks[row, column] = block
    return blocks


def _only(form: ufl.Form, others: list[ufl.Argument]) -> ufl.Form:
    """The form with the other arguments set to zero."""
    return ufl.replace(form, {other: ufl.zero(*other.ufl_shape) for other in others})


def _packed_coefficients(
    form: ufl.Form, mesh: ufl.Mesh, data: Any, integral: Any
) -> dict[str, Any]:
    in_cell = []
    on_facet = []
    offset = 0
    for coefficient, used in zip(
        data.reduced_coefficients, integral.enabled_coefficients, strict=True
    ):
        field = form.coefficients().index(coefficient)
        size = coefficient.ufl_element().dim
        batch = f"(fields[{field}].is_window ? in_window : b)"
        start = f"fields[{field}].values + {batch} * fields[{field}].stride"
        if used and tensors.on_facets(coefficient, mesh):
            on_facet.append(f"memcpy(w + {offset}, {start} + f * {size}, {size} * sizeof *w);")
        elif used:
            in_cell.append(f"memcpy(w + {offset}, {start}, {size} * sizeof *w);")
        offset += size
    return {
        "pack_cell_coefficients": " ".join(in_cell),
        "pack_facet_coefficients": " ".join(on_facet),
        "coefficient_size": offset,
    }


def _packed_constants(form: ufl.Form, data: Any) -> dict[str, Any]:
    copies = []
    offset = 0
    for constant in data.original_form.constants():
        position = form.constants().index(constant)
        size = prod(constant.ufl_shape)
        copies += [
            f"c[{offset + i}] = value_of(constants[{position}], {i}, b, period);"
            for i in range(size)
        ]
        offset += size
    return {"pack_constants": " ".join(copies), "constant_size": offset}
