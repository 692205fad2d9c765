"""The main kernels of smooth3d on one core, beside what NumPy gets out of that core."""

from timeit import repeat

from mpi4py import MPI

import numpy as np
from measure import HERE

from hdg_burgers import Simulation
from hdg_burgers.case.case import Case
from hdg_burgers.kernels import dense


def seconds(action):
    return min(repeat(action, number=1, repeat=15))


case = Case(HERE / "cases/smooth3d.toml", [], MPI.COMM_SELF)
with Simulation(case.problem(), case.method, **case.time) as simulation:
    simulation.step()
    stream, square = np.ones(20_000_000), np.ones((1000, 1000))
    bandwidth = stream.nbytes / seconds(lambda: stream @ stream)
    arithmetic = 2e9 / seconds(lambda: square @ square)
    print(f"dot product {bandwidth / 1e9:.1f} GB/s, matrix product {arithmetic / 1e9:.1f} Gflop/s")

    equations = simulation._stepper._equations
    jacobian = simulation._stepper._solver._jacobian
    trace, condensation = jacobian._solver, jacobian._condensation
    blocks, x, y = trace._cycle.matrix, trace._cycle._residual, trace._cycle._x
    residual, state = equations._residual, simulation._stepper.spaces.new_state()
    operands = (equations._diffusion, equations.viscosity, equations._local, equations._load)
    streamed = {
        "diffusion": (lambda: dense.apply_symmetric(residual, *operands), (residual, *operands)),
        "recovery": (
            lambda: condensation.recover(residual, state),
            (condensation._inverse, condensation._from_trace, state),
        ),
        "ILU solve": (lambda: blocks.solve(x, lambda _: None), (blocks._factors, x, x)),
        "cycle's product": (lambda: blocks.subtract_product(x, y), (blocks._values, x, y)),
        # PETSc holds the same blocks in double precision.
        "PETSc's product": (
            lambda: trace._matrix.petsc.mult(trace._right_side, trace._solution),
            (blocks._values, blocks._values, x, y),
        ),
    }
    for name, (action, arrays) in streamed.items():
        rate = sum(array.nbytes for array in arrays) / seconds(action)
        print(f"{name:<16} {rate / 1e9:5.1f} GB/s, {rate / bandwidth:.0%} of the dot product's")

    # Multiply-adds with basis tables alone: 15 points in the cell, and 12 on each of 4 facets.
    flops = 2 * (15 * (5 + 4) * 10 + 4 * 12 * (16 + 10 + 10 + 6))
    each = seconds(lambda: equations._residual_kernel.add_to(residual)) / equations.spaces.cells
    share = flops / each / arithmetic
    print(f"convection       {1e9 * each:.0f} ns a cell, {share:.0%} of the matrix product's rate")
