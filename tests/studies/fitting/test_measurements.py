"""Measurements are read alike from every kind of file."""

import h5py
import numpy as np
from helpers import cole_hopf
from scipy.io import savemat

from hdg_burgers.studies.fitting.measurements import read_measurements

T, X = (
    each.ravel()
    for each in np.meshgrid([0.1, 0.2, 0.3], np.linspace(0.03, 0.97, 10), indexing="ij")
)
U = np.concatenate([cole_hopf(X[:10], t, 0.8, 1, 0, 0.1) for t in (0.1, 0.2, 0.3)])
DATA = {"t": T, "x": X, "u": U}


def test_each_kind_of_file_gives_the_same_measurements(tmp_path):
    rows = [f"{u!r};note;{t};{x!r}".replace(".", ",") for t, x, u in np.c_[T, X, U].tolist()]
    (tmp_path / "a.csv").write_text(
        "\n".join(["Run 7", "U (m/s);remark;Time;x", *rows]), "utf-8-sig"
    )
    np.savez(tmp_path / "a.npz", **DATA)
    savemat(tmp_path / "a.mat", {"t": T[::10, None], "x": X[:10, None], "usol": U.reshape(3, 10).T})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"t": T[::10], "x": X[:10], "u": U.reshape(3, 10)})
    for path in tmp_path.iterdir():
        found = read_measurements(path, 1, 1)
        order = np.lexsort((found.points[:, 0], found.times))
        np.testing.assert_array_equal(
            np.c_[found.times, found.points, found.values][order], np.c_[T, X, U]
        )
