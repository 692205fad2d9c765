"""An installation that cannot work is explained, and changed code is noticed."""

import shutil

from petsc4py import PETSc

import numpy as np
import pytest
from helpers import ROOT, complaint, python

from hdg_burgers import InputError
from hdg_burgers.support import environment


def test_changed_code_has_another_digest(tmp_path):
    shutil.copytree(ROOT / "hdg_burgers", tmp_path / "hdg_burgers")
    script = "from mpi4py import MPI; from hdg_burgers.support import environment as e"
    script += "; print(e.code_digest())"
    with (tmp_path / "hdg_burgers/kernels/form.c").open("a") as file:
        file.write("\n")
    assert python("-c", script, cwd=tmp_path)[0].strip() != environment.code_digest()


def test_the_launcher_of_another_mpi_is_refused(case):
    ours_is_open_mpi = "Open MPI" in environment.mpi_library()
    prefix = "PMI" if ours_is_open_mpi else "OMPI_COMM_WORLD"
    for arguments in (["doctor"], ["run", case]):
        message = complaint(*arguments, env={f"{prefix}_RANK": "0", f"{prefix}_SIZE": "2"})
        assert "another MPI" in message


def test_a_missing_dolfinx_is_explained(case):
    script = "import sys; sys.modules['dolfinx'] = None; import hdg_burgers.__main__"
    _, err = python("-c", script, "run", case, status=2)
    assert "[binary]" in err and "Traceback" not in err


def test_a_complex_petsc_is_explained(monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    with pytest.raises(InputError, match="complex128"):
        environment.require_dolfinx()
