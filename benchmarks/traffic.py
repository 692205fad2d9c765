"""Counts what each rank of smooth3d sends in a step, outside PETSc. Run it under mpirun."""

import json
from collections import Counter

from mpi4py import MPI

from measure import HERE

from hdg_burgers import Simulation
from hdg_burgers.case.case import Case
from hdg_burgers.solvers import matrices, options
from hdg_burgers.spaces.sharing import Sharing

SKIPPED, COUNTED = 8, 4
counts, plain = Counter(), Sharing.__init__


class Counting(MPI.Intracomm):
    def Isend(self, values, rank):
        counts.update(messages=1, kB=values.nbytes / 1e3)
        return super().Isend(values, rank)


Sharing.__init__ = lambda self, comm, *rest: plain(self, Counting(comm), *rest)
# PETSc takes no subclass of a communicator.
matrices.new_matrix = lambda _, prefix: options.new_matrix(MPI.COMM_WORLD, prefix)
case = Case(HERE / "cases/smooth3d.toml", [], MPI.COMM_WORLD)
with Simulation(case.problem(), case.method, **case.schedule.arguments) as simulation:
    for steps in (SKIPPED, COUNTED):
        before = simulation.statistics()
        counts.clear()
        for _ in range(steps):
            simulation.step()
    after = simulation.statistics()
counts.update({name: after[name] - before[name] for name in ("iterations", "krylov_iterations")})
most = {name: MPI.COMM_WORLD.allreduce(counts[name], MPI.MAX) / COUNTED for name in sorted(counts)}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(most))
