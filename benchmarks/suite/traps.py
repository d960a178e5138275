"""Data with no law in the library, and something that looks like one."""

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.suite import systems
from benchmarks.suite.case import Cases
from benchmarks.suite.solver import Box
from benchmarks.suite.systems import TWO_PI

TRAPS = Cases()


def smooth(seed, shape, widths):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths, mode="wrap")
    return field / field.std()


@TRAPS.add()
def random_line():
    return Box(1, 192, 10).dataset(0.1, {"u": smooth(1, (160, 192), (16, 12))})


@TRAPS.add(complexity=4)
def nearly_constant_fields():
    fields = {name: 5 + 0.1 * smooth(k, (64, 64, 64), 5) for k, name in enumerate("puv")}
    return Box(2, 64, TWO_PI).dataset(0.1, fields)


@TRAPS.add(complexity=5)
def tracer_of_a_hidden_flow():
    return systems.magnetic_flow_with_a_scalar()[["s"]]


@TRAPS.add(also=[{"dt dt u": 1, "dx dx u": -1, "sin(u)": 1}])
def pendulums():
    """dt dt u = dx dx u - sin u, at an amplitude where a Taylor polynomial fits well."""
    box = Box(1, 256, 40)

    def rest(state):
        return state[1], box.lap(state[0]) - np.sin(state[0])

    start = 0.8 * box.random(2, 8, 2)
    return box.solve("u", start, [0, 0], rest, interval=0.1, steps=4, frames=240)


@TRAPS.add()
def saturating_reaction():
    """dt c = 0.1 lap c + 2 tanh c - c."""
    box = Box(2, 64, 12)
    stepping = {"interval": 0.03, "steps": 2, "frames": 64}
    start = [0.6 * box.random(3, 5)]
    return box.solve("c", start, [-1 - 0.1 * box.k2], lambda c: 2 * np.tanh(c), **stepping)


@TRAPS.add()
def uneven_diffusivity():
    box = Box(1, 256, TWO_PI)
    extra = 0.015 * np.sin(box.coords[0])
    stepping = {"interval": 0.005, "steps": 2, "frames": 160}
    start = [box.random(4, 10)]
    return box.solve("u", start, [-0.05 * box.k2], lambda u: extra * box.lap(u), **stepping)


@TRAPS.add(also=[{"dt u": 1, "u dx u": 1, "dx dx u": 1.2, "dx dx dx dx u": 0.8}], complexity=4)
def law_beyond_the_library():
    return systems.kuramoto_sivashinsky(seed=5)


@TRAPS.add(complexity=4)
def resting_profiles():
    """Two fields that are all but functions of height, and an unrelated velocity."""
    box, shape = Box(2, 64, 2), (48, 64, 64)
    y = box.coords[1]
    fields = {"rho": np.exp(-y), "p": 3 * np.exp(-y) + y}
    fields = {n: f + 1e-3 * smooth(k, shape, 5) for k, (n, f) in enumerate(fields.items())}
    return box.dataset(0.1, fields | {"u": smooth(6, shape, 5), "v": smooth(7, shape, 5)})


@TRAPS.add(complexity=5)
def one_of_two_species():
    return systems.brusselator()[["a"]]


@TRAPS.add(
    # The force is a travelling wave, so dt + 1.5 dx removes it and leaves a law of eight terms.
    also=[
        {"dt dt u": 1, "(dt u) dx u": 1, "u dt dx u": 1, "dt dx dx u": -0.07}
        | {"dt dx u": 1.5, "(dx u)^2": 1.5, "u dx dx u": 1.5, "dx dx dx u": -0.105}
    ]
)
def hidden_force():
    """Burgers' equation, pushed by a wave that was not recorded."""
    box = Box(1, 256, TWO_PI)

    def rest(state):
        u, force = state
        return force - u * box.dx(u), 0 * force

    start = [0.8 * box.random(8, 5), 0.1 * box.random(9, 4)]
    linear = [-0.07 * box.k2, -1.5j * box.k[0]]
    return box.solve("u", start, linear, rest, interval=0.012, steps=4, frames=160)


@TRAPS.add(complexity=5)
def narrow_band_pattern():
    """Random, but with nearly one wavelength."""
    box = Box(2, 80, 40)
    band = np.exp(-(((box.mode - 6) / 0.8) ** 2))
    return box.dataset(0.1, {"c": box.filtered(smooth(10, (64, 80, 80), (6, 0, 0)), band)})


@TRAPS.add()
def frozen_drift():
    """A random pattern that is carried along while it slowly changes."""
    frames = smooth(11, (160, 256), (40, 6))
    carried = np.array([np.roll(frame, shift) for shift, frame in enumerate(frames)])
    return Box(1, 256, 10).dataset(0.1, {"u": carried})
