"""The contents of a data set's file, in PDEBench's layout and in The Well's."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hdg_burgers.model.problem import AXES

if TYPE_CHECKING:
    import h5py

FORMATS = ("pdebench", "well")
_ATTRIBUTES = ("case", "settings", "inputs", "versions", "format_version", "estimated_error")
# The Well's own attributes, and the keys that its loader keeps beside the fields and the scalars.
_WELL_NAMES = (
    *("dataset_name", "grid_type", "n_spatial_dims", "n_trajectories", "simulation_parameters"),
    *("time_grid", "space_grid", "boundary_output"),
)


class Contents(NamedTuple):
    """All that a file has, apart from what each sample adds.

    Attributes:
        name: The data set's, if the user gave one.
        shape: The shape of a frame.
        axes: The grid's coordinates, if there is a grid.
        sides: For each direction, The Well's names for the conditions on its two sides.
        has_errors: Whether each sample gets its own estimated error.
        arrays: Further ones, by their path.
    """

    name: str | None
    samples: int
    times: np.ndarray
    shape: tuple[int, ...]
    axes: Sequence[np.ndarray]
    sides: Sequence[tuple[str, str]]
    fixed: Mapping[str, float]
    varied: Sequence[str]
    has_errors: bool
    arrays: Mapping[str, np.ndarray]


class Paths(NamedTuple):
    """A layout: where the values of u are, and the group and the type of the varied parameters."""

    layout: str
    values: str
    parameters: str
    parameter_type: str

    def name_of(self, parameter: str, is_fixed: bool = False) -> str:
        """A parameter's name in the file, which must not be that of something else."""
        taken: tuple[str, ...] = _ATTRIBUTES if is_fixed else ()
        if self.layout == "well":
            taken += (*_WELL_NAMES, self.values.rpartition("/")[2])
        return f"parameter_{parameter}" if parameter in taken else parameter


def paths_of(layout: str, is_vector: bool) -> Paths:
    """A layout's paths."""
    if layout == "pdebench":
        return Paths(layout, "tensor", "parameters", "f8")
    return Paths(layout, "t1_fields/velocity" if is_vector else "t0_fields/u", "scalars", "f4")


def describe(file: "h5py.File", paths: Paths, header: Contents) -> None:
    """Add the rest to a file that has the arrays at the paths."""
    header = header._replace(
        fixed={paths.name_of(name, is_fixed=True): value for name, value in header.fixed.items()},
        varied=[paths.name_of(name) for name in header.varied],
    )
    file.attrs.update(header.fixed)
    for path, array in header.arrays.items():
        file[path] = array
    (_pdebench if paths.layout == "pdebench" else _well)(file, paths, header)


def _pdebench(file: "h5py.File", paths: Paths, header: Contents) -> None:
    for name, coordinates in zip(AXES, _single(*header.axes), strict=False):
        file[f"{name}-coordinate"] = coordinates
    # PDEBench has one time too many, and its loaders cut that off.
    times = header.times
    (file["t-coordinate"],) = _single(np.append(times, 2 * times[-1] - times[-2]))


def _well(file: "h5py.File", paths: Paths, header: Contents) -> None:
    names = AXES[: len(header.axes)]
    parameters = [*header.fixed, *header.varied]
    file.attrs.update(
        dataset_name=header.name or "burgers",  # All the files in one folder must agree on it.
        grid_type="cartesian",
        n_spatial_dims=len(names),
        n_trajectories=header.samples,
        simulation_parameters=_texts(list(header.fixed)),
    )
    dimensions = file.create_group("dimensions")
    dimensions.attrs["spatial_dims"] = _texts(names)
    for name, values in zip(("time", *names), _single(header.times, *header.axes), strict=True):
        _mark(dimensions.create_dataset(name, data=values), by_time=name == "time")

    for name, value in header.fixed.items():
        file[f"scalars/{name}"] = np.float32(value)
    for name in parameters:
        _mark(file[f"scalars/{name}"], by_sample=name in header.varied)
    _mark(file[paths.values], by_sample=True, by_time=True)
    file[paths.values].attrs["dim_varying"] = [True] * len(names)
    for group in map(file.require_group, ("scalars", "t0_fields", "t1_fields", "t2_fields")):
        group.attrs["field_names"] = _texts(list(group))

    for name, coordinates, kinds in zip(names, header.axes, header.sides, strict=True):
        for kind in dict.fromkeys(kinds):
            side = file.create_group(f"boundary_conditions/{name}_{kind.lower()}")
            side.attrs.update(
                associated_dims=_texts([name]), associated_fields=_texts([]), bc_type=kind
            )
            _mark(side)
            mask = np.zeros(len(coordinates), bool)
            mask[0], mask[-1] = (each == kind for each in kinds)
            side["mask"] = mask


def _mark(item: Any, by_sample: bool = False, by_time: bool = False) -> None:
    item.attrs.update(sample_varying=by_sample, time_varying=by_time)


def _texts(words: Sequence[str]) -> np.ndarray:
    import h5py

    return np.array(words, dtype=h5py.string_dtype())


def _single(*axes: np.ndarray) -> list[np.ndarray]:
    """Loaders expect single precision, and one type for all. Far out, that would merge points."""
    fits = all(np.abs(x.astype(np.float32) - x).max() <= 1e-6 * np.ptp(x) for x in axes)
    return [x.astype(np.float32 if fits else np.float64) for x in axes]
