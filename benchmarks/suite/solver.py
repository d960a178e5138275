"""A small solver on a periodic box in one to three dimensions."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import fft

Array = np.ndarray


class Box:
    """Arrays end in the axes (z, y, x), as far as they exist. Vectors are ordered x, y, z."""

    def __init__(self, dimensions: int, points: int, length: float, second_order: bool = False):
        """With `second_order`, derivatives are three-point central differences."""
        self.shape, self.axes = (points,) * dimensions, tuple(range(-dimensions, 0))
        step = length / points
        self.points = step * np.arange(points)
        self.coords = np.meshgrid(*[self.points] * dimensions, indexing="ij")[::-1]
        lines = [fft.fftfreq(points, step)] * (dimensions - 1) + [fft.rfftfreq(points, step)]
        exact = 2 * np.pi * np.array(np.meshgrid(*lines, indexing="ij")[::-1])
        self.mode = np.linalg.norm(exact, axis=0) * length / (2 * np.pi)
        self.k = np.sin(exact * step) / step if second_order else exact
        halves = 2 * np.sin(exact * step / 2) / step if second_order else exact
        self.k2 = (halves**2).sum(axis=0)

    def forward(self, values: Array) -> Array:
        return fft.rfftn(values, axes=self.axes)

    def back(self, spectrum: Array) -> Array:
        return fft.irfftn(spectrum, self.shape, axes=self.axes)

    def filtered(self, values: Array, factor: Array) -> Array:
        return self.back(factor * self.forward(values))

    def dx(self, values: Array, order: int = 1) -> Array:
        return self.filtered(values, (1j * self.k[0]) ** order)

    def grad(self, values: Array) -> Array:
        spectrum = self.forward(values)
        return np.array([self.back(1j * k * spectrum) for k in self.k])

    def div(self, vector: Array) -> Array:
        return self.back((1j * self.k * self.forward(vector)).sum(axis=0))

    def lap(self, values: Array) -> Array:
        return self.filtered(values, -self.k2)

    def advect(self, velocity: Array, values: Array) -> Array:
        return sum(u * slope for u, slope in zip(velocity, self.grad(values), strict=True))

    def potential(self, vector: Array) -> Array:
        """The scalar whose gradient is the compressive part of `vector`."""
        return self.filtered(self.div(vector), -1 / np.where(self.k2 > 0, self.k2, np.inf))

    def solenoidal(self, vector: Array) -> Array:
        return vector - self.grad(self.potential(vector))

    def random(self, seed: int, modes: float, count: int | None = None) -> Array:
        """Smooth, of zero mean and unit variance, with energy up to about that mode number."""
        shape = self.shape if count is None else (count, *self.shape)
        white = np.random.default_rng(seed).standard_normal(shape)
        field = self.filtered(white, np.exp(-((self.mode / modes) ** 2)) * (self.mode > 0))
        return field / field.std()

    def eddies(self, seed: int, modes: float) -> Array:
        vector = self.solenoidal(self.random(seed, modes, len(self.shape)))
        return vector / np.sqrt(np.mean(vector**2))

    def evolve(
        self,
        start: Sequence[Array],
        linear: Sequence[Array | float],
        rest: Callable[[Array], Sequence[Array]],
        *,
        interval: float,
        steps: int,
        frames: int,
        skip: int = 0,
    ) -> Array:
        """(field, frame, ...) for d/dt = `linear` (in Fourier space) + `rest` (on the grid).

        Fourth-order exponential time differencing (Cox and Matthews 2002), `steps` a frame.
        """
        h = interval / steps
        z = h * np.array([each + 0j * self.k2 for each in linear])
        # Means over a circle avoid cancellation at small z (Kassam and Trefethen 2005).
        r = z[..., None] + np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
        half_step = h * np.mean(np.expm1(r / 2) / r, axis=-1)
        first = h * np.mean((np.exp(r) * (4 - 3 * r + r**2) - 4 - r) / r**3, axis=-1)
        middle = h * np.mean((np.exp(r) * (r - 2) + 2 + r) / r**3, axis=-1)
        last = h * np.mean((np.exp(r) * (4 - r) - 4 - 3 * r - r**2) / r**3, axis=-1)
        decay = np.exp(z / 2)

        def rate(spectrum: Array) -> Array:
            return self.forward(np.array(rest(self.back(spectrum))))

        state, kept = self.forward(np.array(start)), []
        for _ in range(skip + frames):
            kept.append(self.back(state))
            for _ in range(steps):
                at_start = rate(state)
                guess = decay * state + half_step * at_start
                at_half = rate(guess)
                again = rate(decay * state + half_step * at_half)
                at_end = rate(decay * guess + half_step * (2 * again - at_start))
                change = first * at_start + 2 * middle * (at_half + again) + last * at_end
                state = decay**2 * state + change
        return np.stack(kept[skip:], axis=1)

    def dataset(self, interval: float, fields: Mapping[str, Array]) -> xr.Dataset:
        """In single precision, as most data is stored."""
        space = "zyx"[-len(self.shape) :]
        frames = len(next(iter(fields.values())))
        coords = {"t": interval * np.arange(frames)} | dict.fromkeys(space, self.points)
        arrays = {name: (("t", *space), each.astype(np.float32)) for name, each in fields.items()}
        return xr.Dataset(arrays, coords)

    def solve(
        self,
        names: str,
        start: Sequence[Array],
        linear: Sequence[Array | float],
        rest: Callable[[Array], Sequence[Array]],
        **stepping: float,
    ) -> xr.Dataset:
        """`evolve`, keeping the first fields under the space-separated `names`."""
        fields = self.evolve(start, linear, rest, **stepping)
        return self.dataset(stepping["interval"], dict(zip(names.split(), fields, strict=False)))
