"""Decides what is written when, so that a run killed at any moment can resume."""

import math
import os
from bisect import bisect_left
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hdg_burgers.analysis.budget import NOT_CONSERVED
from hdg_burgers.analysis.points import Evaluation
from hdg_burgers.output import checkpoint, files, movie, record, spectrum, vtk
from hdg_burgers.output.history import HistoryFile
from hdg_burgers.output.overwriting import NamedFiles, is_read, require_distinct
from hdg_burgers.output.picture import plot
from hdg_burgers.output.settings import Output
from hdg_burgers.single_run import SingleRun
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root

_CHECKPOINT = "checkpoint.hdg"
_HISTORY = "history.csv"
_PICTURE = "solution.png"
_RECORD = "run.json"
_NAMES = (_CHECKPOINT, _HISTORY, _RECORD, vtk.SERIES)
_DEFAULT_FRAMES = 20


class Recorder:
    """The writer of a run's results, which owns the output directory.

    A step's row and frame are written before its checkpoint, and a restart drops whatever is
    newer than the checkpoint. The first checkpoint comes before any other file, so results never
    exist without one, and a restart from it simply begins again.
    """

    def __init__(self, run: SingleRun, output: Output, counts: Mapping[str, int]) -> None:
        self._run = run
        self._stepper = run.stepper
        self._output = output
        self._comm = run.spaces.comm
        self._counts = counts
        schedule = run.stepper.schedule
        self._directory = Path(output.directory).absolute()
        try:
            self._probes = Evaluation.at(run.spaces, output.probes)
        except InputError as error:
            raise InputError(f"probes: {error}") from None
        self._probes.require_inside("the probe")
        if output.fluxes and not run.problem.equation.is_conservative:
            raise InputError(f"output.fluxes cannot be had: {NOT_CONSERVED.why_unknown}")
        self._integrals = dict(output.integrals or {})
        for name, formula in self._integrals.items():
            run.context.workspace().integral(formula, f"integrals.{name}")
        parts = run.problem.boundary_parts if output.fluxes else ()
        self._history = HistoryFile(
            self._directory / _HISTORY, len(output.probes), run.spaces.shape, parts, self._integrals
        )
        self._series = vtk.Series(self._directory, run.spaces)
        self._frame_times = [*output.frame_times(schedule.end, schedule.start), math.inf]
        self._spectrum = None
        if (start := output.spectrum_start(schedule.start)) is not None:
            self._spectrum = spectrum.MeanSpectrum(run.context.workspace().spectra, schedule, start)
        self._movie = movie.Movie(self._directory, run.spaces) if output.movie else None
        self._counted = (0, 0)
        self._lock: int | None = None

    def start(self, settings: dict[str, Any], files_read: NamedFiles, restart: bool) -> None:
        """Lock the directory, and begin the files or take them up again."""
        stepper = self._stepper
        outputs = [self._directory / name for name in (*_NAMES, *self._final_names())]
        on_root(self._comm, lambda: require_distinct(outputs, files_read))
        if on_root(self._comm, lambda: self._lock_directory(restart)):
            self._resume()
        if not stepper.steps:
            self.write_checkpoint()
            on_root(self._comm, lambda: self._remove_earlier_extras(files_read))
        on_root(self._comm, lambda: self._history.rewind(stepper.steps or -1))
        on_root(self._comm, lambda: self._series.rewind(stepper.steps or -1))
        settings = settings | {"output": self._output}
        on_root(self._comm, lambda: record.write(self._directory / _RECORD, settings))
        on_root(self._comm, self._remove_final_files)
        if not stepper.steps:
            self.record()
        elif stepper.finished:
            self._write_final_files()

    def record(self) -> None:
        """Write whatever is due after a step."""
        run = self._run
        stepper = self._stepper
        workspace = self._run.context.workspace()
        counts = self._counts["iterations"], self._counts["krylov_iterations"]
        measures = workspace.measures
        u = run.u
        row = [stepper.steps, stepper.time, measures.mass(u), measures.squared_norm(u) / 2]
        row += measures.extremes(u)
        row += [now - before for now, before in zip(counts, self._counted, strict=True)]
        row += self._probes.values(u).tolist()
        if self._output.fluxes:
            row += run.solution().fluxes.values()
        if self._integrals:
            row += map(run.solution().integral, self._integrals.values())
        self._counted = counts
        on_root(self._comm, lambda: self._history.append(row))
        if self._spectrum:
            self._spectrum.take(u, stepper.time)
        if self._is_frame_due():
            q = workspace.local_problems.flux(run.local())
            self._series.write(stepper.steps, stepper.time, u, q)
            if self._movie:
                self._movie.take(stepper.steps, stepper.time, u)
        is_due = stepper.steps > 0 and _divides(self._output.checkpoint_every, stepper.steps)
        if is_due or stepper.finished:
            self.write_checkpoint()
        if stepper.finished:
            self._write_final_files()

    def write_checkpoint(self) -> None:
        """Save the run as it stands."""
        stepper = self._stepper
        if stepper.steps:
            on_root(self._comm, self._history.sync)
        run = self._run
        progress = run.progress() | {"last_frame": max(self._series.latest, stepper.schedule.start)}
        if self._spectrum:
            progress["spectrum"] = self._spectrum.progress()
        path = self._directory / _CHECKPOINT
        checkpoint.write(path, run.spaces, run.equation, run.local(), progress)

    def close(self) -> None:
        """Let another run have the directory."""
        if self._lock is not None:
            os.close(self._lock)

    def _lock_directory(self, restart: bool) -> bool:
        """Lock the directory, and say whether there is a checkpoint to resume from."""
        directory = self._directory
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(directory, os.O_RDONLY)
        except OSError as error:
            raise InputError(
                f"the output directory {directory} cannot be used: {error.strerror}"
            ) from None
        if not files.locked(self._lock):
            raise InputError(f"another run is writing to {directory}")
        if not os.access(directory, os.W_OK):
            raise InputError(f"the output directory {directory} is not writable")
        if restart and (directory / _CHECKPOINT).exists():
            return True
        has_results = any((directory / name).exists() for name in (*_NAMES, *self._final_names()))
        if (has_results or vtk.frame_files(directory)) and not self._output.overwrite:
            ways = "Replace them with --overwrite, or choose another directory."
            if restart:
                raise InputError(f"{directory} holds results, but no checkpoint. {ways}")
            raise InputError(f"{directory} holds results already, which --restart resumes. {ways}")
        return False

    def _resume(self) -> None:
        run = self._run
        schedule = self._stepper.schedule
        state, progress = checkpoint.read(self._directory / _CHECKPOINT, run.spaces, run.equation)
        if not progress["steps"]:
            return
        if not schedule.has_reached(schedule.end, time := progress["time"]):
            raise InputError(f"the checkpoint is at t = {time:g}, beyond the end time")
        if not schedule.has_reached(time, schedule.start):
            raise InputError(f"the checkpoint is at t = {time:g}, before the start time")
        run.resume(state, progress)
        self._series.latest = progress["last_frame"]
        if self._spectrum:
            self._spectrum.resume(progress.get("spectrum"), run.u, time)

    def _is_frame_due(self) -> bool:
        stepper = self._stepper
        output = self._output
        schedule = self._stepper.schedule
        if not stepper.steps or stepper.finished or _divides(output.every, stepper.steps):
            return True
        last = self._series.latest
        if output.every or output.interval or len(output.times):
            times = self._frame_times
            pending = bisect_left(times, True, key=lambda t: not schedule.has_reached(last, t))
            return schedule.has_reached(stepper.time, times[pending])
        spacing = schedule.duration / _DEFAULT_FRAMES
        passed = math.floor((last - schedule.start) / spacing + 1e-9)
        return schedule.has_reached(stepper.time, schedule.start + (passed + 1) * spacing)

    def _final_names(self) -> list[str]:
        return [_PICTURE, *_extra_names(bool(self._spectrum), bool(self._movie))]

    def _remove_earlier_extras(self, files_read: NamedFiles) -> None:
        """Remove the spectrum and the movie of a run that is replaced, unless this reads them."""
        earlier = record.output_settings(self._directory / _RECORD)
        has_spectrum = earlier.get("spectrum") not in (None, False)
        for name in _extra_names(has_spectrum, bool(earlier.get("movie"))):
            if not is_read(self._directory / name, files_read):
                (self._directory / name).unlink(missing_ok=True)

    def _remove_final_files(self) -> None:
        for name in self._final_names():
            (self._directory / name).unlink(missing_ok=True)

    def _write_final_files(self) -> None:
        if mean := self._spectrum:
            on_root(self._comm, lambda: mean.write(self._directory, self._output.picture))
        if self._movie:
            on_root(self._comm, self._movie.write)
        if self._output.picture:
            plot(self._run.solution(), self._directory / _PICTURE)


def _extra_names(has_spectrum: bool, has_movie: bool) -> list[str]:
    names = [spectrum.TABLE, spectrum.PICTURE] if has_spectrum else []
    return [*names, movie.NAME] if has_movie else names


def _divides(every: int | None, steps: int) -> bool:
    return every is not None and steps % every == 0
