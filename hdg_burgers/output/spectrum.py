"""The mean of the spectrum over time, with its file and its picture."""

from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.analysis.spectrum import Spectra
from hdg_burgers.output import files
from hdg_burgers.output.picture import new_figure, save
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.types import Batched, Time

TABLE = "spectrum.csv"
PICTURE = "spectrum.png"
# The spectrum is taken after each step, but at no more times than this.
_MOST_TIMES = 2000


class MeanSpectrum:
    """The spectrum's mean from a start time on, by the trapezoidal rule."""

    def __init__(self, spectra: Spectra, schedule: Schedule, start: Time) -> None:
        if start > schedule.end:
            raise InputError(f"spectrum.start is {start:g}, after the end time")
        self._spectra = spectra
        self._schedule = schedule
        self._start = max(start, schedule.start)
        self._integral = np.zeros(len(spectra.wave_numbers))
        self._latest = self._integral.copy()
        self._times: list[Time] = []  # The first and the latest

    def take(self, u: Batched, time: Time) -> None:
        """Add the state at a time, if one is due."""
        schedule = self._schedule
        if not schedule.has_reached(time, self._start):
            return
        spacing = (schedule.end - self._start) / _MOST_TIMES
        is_last = schedule.has_reached(time, schedule.end)
        if self._times and time < self._times[1] + spacing and not is_last:
            return
        energies = self._spectra.energies(u)
        first, previous = self._times or (time, time)
        self._integral += (time - previous) * (self._latest + energies) / 2
        self._latest = energies
        self._times = [first, time]

    def progress(self) -> dict[str, Any]:
        """The state of the mean spectrum, for a checkpoint."""
        return {
            "start": self._start,
            "times": self._times,
            "integral": self._integral.tolist(),
            "latest": self._latest.tolist(),
        }

    def resume(self, progress: dict[str, Any] | None, u: Batched, time: Time) -> None:
        """Go on from a checkpoint at a time."""
        if progress and progress["start"] == self._start:
            self._times = progress["times"]
            self._integral = np.array(progress["integral"])
            self._latest = np.array(progress["latest"])
        elif not self._schedule.has_reached(self._start, time):
            raise InputError(
                f"the checkpoint at t = {time:g} has no mean of the spectrum from t = "
                f"{self._start:g} on. Set spectrum.start to {time:.9g} or later."
            )
        self.take(u, time)

    def write(self, directory: Path, with_picture: bool) -> None:
        """Write the mean so far."""
        first, last = self._times
        mean = self._integral / (last - first) if last > first else self._latest
        rows = [f"{number},{energy!r}\n" for number, energy in enumerate(mean.tolist())]
        with files.replacing(directory / TABLE) as file:
            file.write("".join(["wave_number,energy\n", *rows]).encode())
        if with_picture:
            figure = new_figure(5.6, 4.4)
            axes = figure.subplots()
            axes.plot(self._spectra.wave_numbers[1:], mean[1:])
            title = f"mean from t = {first:g} to {last:g}"
            axes.set(xscale="log", xlabel="wave number", ylabel="energy", title=title)
            axes.set_yscale("log" if mean[1:].any() else "linear")
            axes.grid(which="both", alpha=0.3)
            save(figure, directory / PICTURE)
