"""A small solver on the unit sphere, by spherical harmonics."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy import fft, special

Array = np.ndarray


class Sphere:
    """Fields end in the axes (lat, lon) of a Gaussian grid, and spectra in (degree, order)."""

    def __init__(self, latitudes: int):
        sines, self._weights = special.roots_legendre(latitudes)
        self.lat, self.lon = np.arcsin(sines), np.arange(2 * latitudes) * np.pi / latitudes
        self.sine = sines[:, None]
        count = 2 * latitudes // 3
        n, m = np.arange(count)[:, None, None], np.arange(count)[:, None]
        ratio = special.gammaln(abs(n - m) + 1) - special.gammaln(n + m + 1)
        norm = (m <= n) * np.sqrt((n + 0.5) * np.exp(ratio))
        own, lower = (np.nan_to_num(special.lpmv(m, k, sines)) * (m <= k) for k in (n, n - 1))
        # (degree, order, lat): each harmonic, and its slopes to the east and to the north.
        self._values = norm * own
        self._east = 1j * m * self._values / np.cos(self.lat)
        self._north = norm * ((n + m) * lower - n * sines * own) / np.cos(self.lat)
        self.degree = n[:, 0] + 0 * m[:, 0]
        self.k2 = self.degree * (self.degree + 1.0)

    def forward(self, values: Array, basis: Array | None = None) -> Array:
        rings = fft.rfft(values, norm="forward")[:, : len(self.k2)] * self._weights[:, None]
        return np.einsum("nmj,jm->nm", np.conj(self._values if basis is None else basis), rings)

    def back(self, spectrum: Array, basis: Array | None = None) -> Array:
        rings = np.einsum("nmj,nm->jm", self._values if basis is None else basis, spectrum)
        return fft.irfft(rings, len(self.lon), norm="forward")

    def grad(self, spectrum: Array) -> Array:
        return np.array([self.back(spectrum, self._east), self.back(spectrum, self._north)])

    def div(self, vector: Array) -> Array:
        return -self.forward(vector[0], self._east) - self.forward(vector[1], self._north)

    def curl(self, vector: Array) -> Array:
        return self.div(np.array([vector[1], -vector[0]]))

    def velocity(self, vorticity: Array, divergence: Array) -> Array:
        stream, potential = (-each / np.maximum(self.k2, 1) for each in (vorticity, divergence))
        east, north = self.grad(stream)
        return np.array([-north, east]) + self.grad(potential)

    def random(self, seed: int, degree: float) -> Array:
        """The spectrum of a field of zero mean and unit variance, up to about that degree."""
        white = np.random.default_rng(seed).standard_normal((len(self.lat), len(self.lon)))
        spectrum = self.forward(white) * np.exp(-((self.degree / degree) ** 2)) * (self.degree > 0)
        return spectrum / self.back(spectrum).std()

    def evolve(
        self, start: Sequence[Array], rate: Callable, interval: float, steps: int, frames: int
    ) -> Array:
        """(frame, field, degree, order), by the classic Runge-Kutta method."""
        states, step = [state := np.array(start)], interval / steps
        for number in range(1, steps * (frames - 1) + 1):
            slopes = [np.array(rate(*state))]
            for share in (0.5, 0.5, 1):
                slopes.append(np.array(rate(*(state + share * step * slopes[-1]))))
            state = state + step * np.tensordot([1, 2, 2, 1], slopes, 1) / 6
            states += [state] * (number % steps == 0)
        return np.array(states)

    def dataset(self, interval: float, fields: dict[str, Array]) -> xr.Dataset:
        frames = len(next(iter(fields.values())))
        coords = {"t": interval * np.arange(frames), "lat": self.lat, "lon": self.lon}
        return xr.Dataset({n: (tuple(coords), np.array(f)) for n, f in fields.items()}, coords)
