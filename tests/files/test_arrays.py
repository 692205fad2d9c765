"""Arrays are read as the programs that saved them show them."""

import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from hdg_burgers import InputError
from hdg_burgers.files.arrays import opened


def test_a_packed_netcdf_array_is_unpacked(tmp_path):
    with h5py.File(tmp_path / "u.nc", "w") as file:
        file["u"] = np.array([10000, -200, -32767], "i2")
        file["u"].attrs.update(scale_factor=[1e-4], add_offset=[2.0], _FillValue=[-32767])
        file["n"] = np.zeros(3, "f4")
        file["n"].attrs["NAME"] = np.bytes_("This is a netCDF dimension but not a netCDF variable.")
    file = opened(tmp_path / "u.nc")
    assert list(file.shapes) == ["u"]
    np.testing.assert_allclose(file.read("u"), [3, 1.98, np.nan])
    assert file.read("u", (0,)) == 3


def test_a_matlab_file_may_also_hold_a_string_object(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    size = element(5, struct.pack("<ii", 1, 1))
    reference = matrix(13, size, element(1, b""), element(6, struct.pack("<I", 7)))
    string = matrix(17, *(element(1, word) for word in (b"label", b"MCOS", b"string")), reference)
    savemat(tmp_path / "u.mat", {"u": [1.0, 2.0], "note": "text"})
    saved = (tmp_path / "u.mat").read_bytes()
    (tmp_path / "u.mat").write_bytes(saved[:128] + string + saved[128:])
    file = opened(tmp_path / "u.mat")
    assert file.shapes == {"u": (1, 2)} and file.read("u").tolist() == [[1, 2]]


def test_matlab_7_3_has_text_and_complex_values_as_version_5_does(tmp_path):
    arrays = {
        "u": ("double", np.array([[(1, 0)], [(2, 1e-12)]], [("real", "f8"), ("imag", "f8")])),
        "note": ("char", np.array([[104], [105]], "u2")),
        "label": ("string", np.ones((1, 6), "u4")),
    }
    with h5py.File(tmp_path / "u.mat", "w", userblock_size=512) as file:
        for name, (kind, array) in arrays.items():
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    file = opened(tmp_path / "u.mat")
    assert file.shapes == {"u": (1, 2)} and file.read("u").tolist() == [[1, 2]]


def test_only_rounding_may_be_imaginary(tmp_path):
    np.savez(tmp_path / "u.npz", u=[[1e-17j, 0], [1, 2 + 1e-9j]], wave=[1, 1e-3j])
    file = opened(tmp_path / "u.npz")
    assert [file.read("u", (row,)).tolist() for row in (0, 1)] == [[0, 0], [1, 2]]
    with pytest.raises(InputError, match="complex128 values, not real"):
        file.read("wave")


def test_links_are_followed_and_do_not_count_as_more_arrays(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["far"] = [3, 4]
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["run/u"] = [1, 2]
        file["same"] = file["run/u"]
        file["soft"] = h5py.SoftLink("/run/u")
        file["latest"] = h5py.SoftLink("/run")
        file["run/top"] = h5py.SoftLink("/")
        file["broken"] = h5py.SoftLink("/nowhere")
        file["outside"] = h5py.ExternalLink("other.h5", "far")
    file = opened(tmp_path / "u.h5")
    assert file.own_names() == ["run/u"]
    assert [file.read(name)[0] for name in ("same", "soft", "latest/u", "outside")] == [1, 1, 1, 3]
