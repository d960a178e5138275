"""Systems and traps in cylindrical and spherical coordinates. None uses the package's algebra."""

import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev
from scipy import fft, linalg, special
from threadpoolctl import threadpool_limits

from benchmarks.suite.case import Cases, UpTo
from benchmarks.suite.solver import Box
from benchmarks.suite.sphere import Sphere
from benchmarks.suite.systems import DIV, TWO_PI, incompressible, momentum, transport
from benchmarks.suite.traps import smooth

CURVED = Cases()
CURVED_TRAPS = Cases()
CORIOLIS = "sin(lat) eps_ij u_j"


def circle(count):
    return TWO_PI * np.arange(count) / count


def stirred_box(rotation=0.0):
    """A flow with a scalar in a periodic cube, which may turn about z."""
    box = Box(3, 32, TWO_PI)

    def coriolis(state):
        return rotation * np.array([state[1], -state[0], 0 * state[2]])

    start = [*(0.5 * box.eddies(1, 2.5)), box.random(2, 2.5)]
    stepping = {"interval": 0.03, "steps": 1, "frames": 28}
    return incompressible(box, "u v w c", start, [0.06] * 3 + [0.09], coriolis, **stepping)


# Its many small products stall a threaded BLAS on a busy machine.
@threadpool_limits.wrap(limits=1)
def on_rings(field, distances, heights, azimuths):
    """(t, ring, azimuth): the Fourier series of a field (t, z, y, x) on circles around z."""
    k = fft.fftfreq(field.shape[-1], 1 / field.shape[-1])
    spectrum, rings = fft.fftn(field, axes=(1, 2, 3), norm="forward"), []
    for distance, height in zip(distances, heights, strict=True):
        x, y = (np.exp(1j * distance * np.outer(k, f(azimuths))) for f in (np.cos, np.sin))
        plane = np.exp(1j * k * height) @ spectrum.reshape(*field.shape[:2], -1)
        rings.append(((plane.reshape(-1, len(k), len(k)) @ x) * y).sum(axis=1).real)
    return np.stack(rings, axis=1)


def around_the_axis(flow, distances, heights, azimuths):
    """Each field as (t, *distances.shape, azimuth), with u and v outward and around."""
    rings = distances.ravel(), heights.ravel(), azimuths
    shape = (-1, *distances.shape, len(azimuths))
    fields = {name: on_rings(each.values, *rings).reshape(shape) for name, each in flow.items()}
    turned = (fields["u"] + 1j * fields["v"]) * np.exp(-1j * azimuths)
    return fields | {"u": turned.real, "v": turned.imag}


def in_a_cylinder(flow):
    """With the axis itself among the points."""
    coords = {"t": flow.t.values, "z": np.linspace(0, 2.5, 28), "r": np.linspace(0, 1.8, 30)}
    heights, distances = np.meshgrid(coords["z"], coords["r"], indexing="ij")
    coords["theta"] = circle(64)
    fields = around_the_axis(flow, distances, heights, coords["theta"])
    names = {"u": "u_r", "v": "u_theta", "w": "u_z"}
    return xr.Dataset({names.get(n, n): (tuple(coords), f) for n, f in fields.items()}, coords)


def in_a_shell(flow):
    """With both poles among the points."""
    coords = {
        "t": flow.t.values,
        "r": np.linspace(0.7, 1.7, 20),
        "theta": np.linspace(0, np.pi, 41),
    }
    radii, polar = np.meshgrid(coords["r"], coords["theta"], indexing="ij")
    coords["phi"] = circle(64)
    fields = around_the_axis(flow, radii * np.sin(polar), radii * np.cos(polar), coords["phi"])
    turned = (fields.pop("w") + 1j * fields.pop("u")) * np.exp(-1j * polar[..., None])
    fields |= {"u_r": turned.real, "u_theta": turned.imag, "u_phi": fields.pop("v")}
    return xr.Dataset({name: (tuple(coords), each) for name, each in fields.items()}, coords)


@CURVED.add(DIV, momentum(0.06), transport("c", 0.09))
def flow_in_a_cylinder():
    return in_a_cylinder(stirred_box())


@CURVED.add(DIV, momentum(0.06), transport("c", 0.09))
def flow_in_a_shell():
    return in_a_shell(stirred_box())


@CURVED.add(
    DIV, momentum(0.06) | {"eps_ijz u_j": -1.5}, transport("c", 0.09), terms=["eps_ijz u_j"]
)
def rotating_flow_in_a_shell():
    return in_a_shell(stirred_box(rotation=1.5))


@CURVED.add(
    {"dt h": 1, "h div u": 1, "u.grad h": 1},
    {"dt u": 1, "(u.grad)u": 1, "grad h": 0.8, CORIOLIS: -3, "lap u": -0.01},
    terms=[CORIOLIS],
)
def shallow_water_on_a_sphere():
    sphere = Sphere(64)
    # A vector's Laplacian takes 1 less from each harmonic than a scalar's does.
    friction = 0.01 * (sphere.k2 - 1)

    def rate(vorticity, divergence, depth):
        u, h = sphere.velocity(vorticity, divergence), 1 + sphere.back(depth)
        flux = (sphere.back(vorticity) + 3 * sphere.sine) * u
        head = sphere.forward(0.8 * h + (u**2).sum(axis=0) / 2)
        return (
            -sphere.div(flux) - friction * vorticity,
            sphere.curl(flux) + sphere.k2 * head - friction * divergence,
            -sphere.div(h * u),
        )

    start = [0.7 * sphere.random(1, 6), 0.2 * sphere.random(2, 5), 0.1 * sphere.random(3, 5)]
    states = sphere.evolve(start, rate, interval=0.02, steps=2, frames=56)
    u, v = np.array([sphere.velocity(*each[:2]) for each in states]).swapaxes(0, 1)
    return sphere.dataset(0.02, {"u": u, "v": v, "h": [1 + sphere.back(e[2]) for e in states]})


@CURVED.add(
    DIV,
    transport("c", 0.012),
    UpTo(["gradient"], {"dt u": 1, "(u.grad)u": 1, CORIOLIS: -5, "lap u": -0.008}),
    terms=[CORIOLIS],
    latent=["gradient"],
)
def rossby_waves_without_pressure():
    sphere = Sphere(64)

    def rate(vorticity, tracer):
        u = sphere.velocity(vorticity, 0 * vorticity)
        absolute = sphere.back(vorticity) + 5 * sphere.sine
        return (
            -sphere.div(absolute * u) - 0.008 * (sphere.k2 - 1) * vorticity,
            -sphere.div(sphere.back(tracer) * u) - 0.012 * sphere.k2 * tracer,
        )

    start = [1.5 * sphere.random(4, 7), sphere.random(5, 6)]
    states = sphere.evolve(start, rate, interval=0.025, steps=2, frames=56)
    u, v = np.array([sphere.velocity(each[0], 0 * each[0]) for each in states]).swapaxes(0, 1)
    return sphere.dataset(0.025, {"u": u, "v": v, "c": [sphere.back(each[1]) for each in states]})


@CURVED.add({"dt c": 1, "lap c": -0.02, "c": -1.3, "c^3": 0.9})
def phases_on_a_sphere():
    sphere = Sphere(64)

    def rate(c):
        return [(1.3 - 0.02 * sphere.k2) * c - 0.9 * sphere.forward(sphere.back(c) ** 3)]

    states = sphere.evolve([0.6 * sphere.random(6, 7)], rate, interval=0.025, steps=1, frames=56)
    return sphere.dataset(0.025, {"c": [sphere.back(each[0]) for each in states]})


@CURVED.add(DIV, {"dt u": 1, "grad p": 1, "eps_ijz u_j": -2, "lap u": -0.02}, terms=["eps_ijz u_j"])
def axisymmetric_inertial_waves():
    """A sum of exact modes, with swirl."""
    coords = {"t": np.linspace(0, 4, 48), "z": np.linspace(0, 5, 64), "r": np.linspace(0, 4, 56)}
    t, z, r = np.meshgrid(*coords.values(), indexing="ij", sparse=True)
    random, fields = np.random.default_rng(7), 0
    for k, m, sign, phase in random.uniform([1, 1, -1, 0], [5, 5, 1, TWO_PI], (24, 4)):
        frequency = 2 * np.sign(sign) * m / np.hypot(k, m)
        wave = np.exp(1j * (m * z - frequency * t + phase) - 0.02 * (k * k + m * m) * t)
        radial, axial = m * special.j1(k * r) * wave, 1j * k * special.j0(k * r) * wave
        fields += np.real([radial, 2 * radial / (1j * frequency), axial, frequency * axial / m])
    named = zip(("u_r", "u_theta", "u_z", "p"), fields, strict=True)
    return xr.Dataset({name: (tuple(coords), each) for name, each in named}, coords)


@CURVED.add(
    DIV, {"dt T": 1, "u_r": 2}, {"dt u": 1, "grad p": 1, "r T e_r": -1}, terms=["u_r", "r T e_r"]
)
def internal_waves_in_an_annulus():
    """Under a gravity that grows with the radius. Modes of the stream function, by collocation."""
    x = chebyshev.chebpts2(41)
    coords = {"t": np.linspace(0, 6, 48), "theta": circle(96), "r": 1.5 + x / 2}
    t, theta, r = *np.meshgrid(*coords.values(), indexing="ij", sparse=True)[:2], coords["r"]
    slopes = chebyshev.chebval(x, chebyshev.chebder(np.eye(41), scl=2)).T
    d = slopes @ np.linalg.inv(chebyshev.chebvander(x, 40))
    random, fields = np.random.default_rng(8), 0
    for m in range(1, 7):
        laplacian = d @ d + d / r[:, None] - np.diag(m * m / r**2)
        squares, modes = linalg.eig(np.diag(-2 * m * m / r[1:-1]), laplacian[1:-1, 1:-1])
        for number in np.argsort(-squares.real)[:3]:
            frequency = np.sqrt(squares[number].real) * random.choice([-1, 1])
            stream = np.pad(modes[:, number].real, 1)
            outward, around = 1j * m * stream / r, -d @ stream
            shapes = outward, around, 2 * outward / (1j * frequency), frequency * around * r / m
            wave = np.exp(1j * (m * theta - frequency * t + random.uniform(0, TWO_PI)))
            fields += np.real([each * wave for each in shapes])
    named = zip(("u_r", "u_theta", "T", "p"), fields, strict=True)
    return xr.Dataset({name: (tuple(coords), each) for name, each in named}, coords)


@CURVED_TRAPS.add()
def random_weather():
    """Smooth on the sphere and in time, with jets and a height that follow the latitude."""
    sphere = Sphere(48)

    def spectra(seed):
        patterns = [sphere.random(seed + k, 6) for k in range(24)]
        return np.tensordot(smooth(seed, (48, 24), (6, 0)), patterns, 1) / 24**0.5

    pairs = zip(spectra(100), spectra(200), strict=True)
    u, v = np.array([sphere.velocity(*each) for each in pairs]).swapaxes(0, 1)
    h = 5 - sphere.sine**2 + 0.1 * np.array([sphere.back(each) for each in spectra(300)])
    return sphere.dataset(0.1, {"u": u + 1 - sphere.sine**2, "v": v, "h": h})


@CURVED_TRAPS.add()
def profiles_in_an_annulus():
    """Fields that are all but functions of the radius, and satisfy no balance."""
    coords = {"t": np.linspace(0, 4, 48), "theta": circle(96), "r": np.linspace(1, 2, 48)}
    r, shape = coords["r"], (48, 96, 48)
    means = {"u_r": 0 * r, "u_theta": np.exp(-r) + r**3 / 9, "p": np.sin(2 * r), "c": r**-2.7}
    fields = {n: f + 0.02 * smooth(k, shape, 5) for k, (n, f) in enumerate(means.items())}
    return xr.Dataset({name: (tuple(coords), each) for name, each in fields.items()}, coords)


@CURVED_TRAPS.add()
def tracer_of_hidden_rossby_waves():
    return rossby_waves_without_pressure()[["c"]]
