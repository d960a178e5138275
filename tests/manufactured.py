"""Fields with known laws, made by formula."""

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def dataset(coords, **fields):
    return xr.Dataset({name: (tuple(coords), values) for name, values in fields.items()}, coords)


def mesh(coords):
    return np.meshgrid(*coords.values(), indexing="ij", sparse=True)


def plane(frames=40, ny=64, nx=64):
    y = 3 * np.sinh(1.2 * np.linspace(0, 1, ny)) / np.sinh(1.2)
    return {"t": np.linspace(0, 1, frames), "y": y, "x": np.linspace(0, 4, nx)}


def modes(seed, count=24):
    """Amplitude, two wavenumbers and two phases."""
    random = np.random.default_rng(seed)
    return random.uniform([0.5, 1, 1, 0, 0], [1, 6, 6, 2 * np.pi, 2 * np.pi], (count, 5))


def heat(diffusivity=0.05, drift=0.0, seed=0, **shape):
    coords = plane(**shape)
    t, y, x = mesh(coords)
    waves = (
        a
        * np.cos(k * (x - drift * t) + f)
        * np.cos(m * y + g)
        * np.exp(-diffusivity * (k * k + m * m) * t)
        for a, k, m, f, g in modes(seed)
    )
    return dataset(coords, c=sum(waves))


def walled_heat(odd):
    """Heat that vanishes at y = 0 if `odd`, and else has no flux there."""
    coords = plane()
    t, y, x = mesh(coords)
    across = np.sin if odd else np.cos
    decays = (
        a * np.cos(k * x + f) * across(m * y) * np.exp(-0.05 * (k * k + m * m) * t)
        for a, k, m, f, _ in modes(3)
    )
    return dataset(coords, c=sum(decays))


def kovasznay(frames=16):
    """Steady Navier-Stokes with viscosity 1/40."""
    coords = {
        "t": np.arange(float(frames)),
        "y": np.linspace(0, 1.5, 96),
        "x": np.linspace(0, 2, 96),
    }
    t, y, x = mesh(coords)
    rate = 20 - np.sqrt(400 + 4 * np.pi**2)
    decay = np.exp(rate * x) + 0 * t + 0 * y
    u, v = 1 - decay * np.cos(2 * np.pi * y), rate / (2 * np.pi) * decay * np.sin(2 * np.pi * y)
    return dataset(coords, u=u, v=v, p=-(decay**2) / 2)


def slipping_flow(slip):
    """Incompressible, with u_n = 0 and tang(u) = slip tang(dn u) at y = 0, and no other law."""
    coords = plane()
    t, y, x = mesh(coords)
    u = v = 0
    for a, k, m, f, g in modes(1):
        phase = k * x + f + 3 * (g - np.pi) * t
        u = u + a * m * (np.sin(m * y) + slip * m * np.cos(m * y)) * np.cos(phase)
        v = v + a * k * (1 - np.cos(m * y) + slip * m * np.sin(m * y)) * np.sin(phase)
    return dataset(coords, u=u, v=v)


def diffusivity_profile(y):
    return 0.05 * (1 + 0.5 * np.sin(y))


def uneven_heat(ny=192):
    """dt c = diffusivity_profile(y) lap c, by the exponential of a Fourier collocation matrix."""
    coords = plane() | {"y": np.arange(ny) * 2 * np.pi / ny}
    t, y, x = coords.values()
    second = np.fft.ifft(
        -(np.fft.fftfreq(ny, 1 / ny)[:, None] ** 2) * np.fft.fft(np.eye(ny), axis=0), axis=0
    ).real
    total = 0
    for a, k, m, f, g in modes(2, 10):
        step = expm(diffusivity_profile(y)[:, None] * (second - k * k * np.eye(ny)) * t[1])
        frames = [a * np.cos(round(m) * y + g)]
        for _ in t[1:]:
            frames.append(step @ frames[-1])
        total = total + np.array(frames)[:, :, None] * np.cos(k * x + f)
    return dataset(coords, c=total)


def with_noise(data, level, seed=0, smooth=None):
    """Gaussian, `level` times each variable's standard deviation."""
    random, noisy = np.random.default_rng(seed), data.copy()
    for name, values in data.items():
        noise = random.standard_normal(values.shape)
        noise = noise if smooth is None else smooth(noise)
        noisy[name] = values + level * float(values.std()) * noise / noise.std()
    return noisy


def spiral_reaction(count=64):
    """A lambda-omega system with diffusivity 0.02, by Runge-Kutta on Fourier modes."""
    x = np.arange(count) * 2 * np.pi / count
    k = np.fft.fftfreq(count, 1 / count)
    squares = k**2 + k[:, None] ** 2

    def rate(state):
        diffusion = np.fft.ifft2(-0.02 * squares * np.fft.fft2(state))
        return state - (1 + 1j) * abs(state) ** 2 * state + diffusion

    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((count, count)))
    state, frames, h = np.fft.ifft2(phases * np.exp(-squares / 16)) * count**2 / 8, [], 0.02
    for _ in range(96):
        frames.append(state)
        a = rate(state)
        b = rate(state + h / 2 * a)
        c = rate(state + h / 2 * b)
        state = state + h / 6 * (a + 2 * b + 2 * c + rate(state + h * c))
    coords = {"t": h * np.arange(96), "y": x, "x": x}
    return dataset(coords, a=np.real(frames), b=np.imag(frames))


def line(frames=100, points=128, step=0.02):
    return {"t": step * np.arange(frames), "x": np.arange(points) * 2 * np.pi / points}


def spectral(values, order):
    """The derivative along a periodic last axis of length 2 pi."""
    count = values.shape[-1]
    slope = np.fft.ifft((1j * np.fft.fftfreq(count, 1 / count)) ** order * np.fft.fft(values))
    return slope if np.iscomplexobj(values) else slope.real


def bumps(x, seed=0):
    random = np.random.default_rng(seed)
    return sum(np.sin(k * x + random.uniform(0, 7)) / k for k in range(1, 6)) / 2


def evolved(rate, start, times):
    """(t, *start.shape), for the function rate(t, state)."""

    def flat(now, state):
        return np.ravel(rate(now, state.reshape(start.shape)))

    found = solve_ivp(flat, times[[0, -1]], start.ravel(), "DOP853", times, rtol=1e-9, atol=1e-9)
    return found.y.T.reshape(len(times), *start.shape)


def burgers(viscosity=0.1, force=lambda t, x: 0, seed=0, **shape):
    coords = line(**shape)
    t, x = coords.values()

    def rate(now, u):
        return viscosity * spectral(u, 2) - u * spectral(u, 1) + force(now, x)

    return dataset(coords, u=evolved(rate, bumps(x, seed), t))


def pendulums():
    """dt dt u = 0.1 dx dx u - 3 sin u."""
    coords = line(frames=240, points=256, step=0.03)
    t, x = coords.values()

    def rate(_, state):
        return state[1], 0.1 * spectral(state[0], 2) - 3 * np.sin(state[0])

    return dataset(coords, u=evolved(rate, 3 * np.array([bumps(x), bumps(x, 1)]), t)[:, 0])


def vortices(count=48, frames=40):
    """Plane Navier-Stokes with viscosity 0.03 and the force (sin 2y, 0): u, v and p."""
    x = np.arange(count) * 2 * np.pi / count
    kx = np.fft.fftfreq(count, 1 / count)
    ky, fft, t = kx[:, None], np.fft.fft2, 0.05 * np.arange(frames)
    squares = np.maximum(kx**2 + ky**2, 1)

    def back(modes):
        return np.fft.ifft2(modes).real

    def velocity(modes):
        return back(1j * ky * modes / squares), back(-1j * kx * modes / squares)

    def rate(_, vorticity):
        modes = fft(vorticity)
        u, v = velocity(modes)
        carried = u * back(1j * kx * modes) + v * back(1j * ky * modes)
        return -0.03 * back(squares * modes) - carried - 2 * np.cos(2 * x[:, None])

    start = back(fft(np.random.default_rng(0).normal(size=(count, count))) * np.exp(-squares / 9))
    u, v = velocity(fft(evolved(rate, 2 * (start - start.mean()) / start.std(), t)))
    p = -back((kx**2 * fft(u * u) + 2 * kx * ky * fft(u * v) + ky**2 * fft(v * v)) / squares)
    return dataset({"t": t, "y": x, "x": x}, u=u, v=v, p=p)
