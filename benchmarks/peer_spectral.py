"""Forced Burgers turbulence by a plain pseudo-spectral code, with pyBurgers' method.

It takes Adams and Bashforth's steps of order 2 on (0, 2π), and pads the square against aliasing.
It stays in Fourier space, so a step has only two transforms.
"""

import time

import numpy as np
from scipy.fft import irfft, rfft


def run(points, nu, dt, interval, forces):
    """The seconds, and the spectrum after each interval. `forces` has one field for each."""
    numbers = np.arange(points // 2)
    u = np.zeros(len(numbers), complex)
    previous = np.zeros_like(u)
    spectra = []
    seconds = 0.0
    for field in forces:
        started = time.process_time()
        force = rfft(field, norm="forward")[:-1]
        for _ in range(round(interval / dt)):
            values = irfft(u, 3 * points // 2, norm="forward")
            square = rfft(values * values, norm="forward")[: len(numbers)]
            slope = -0.5j * numbers * square - nu * numbers**2 * u
            u += dt * (1.5 * slope - 0.5 * previous + force)
            previous = slope
        seconds += time.process_time() - started
        spectra.append(np.abs(u) ** 2)
    return seconds, np.array(spectra)
