"""Systems as ordinary solvers write them, with 8 to 30 points to a wavelength.

The laws are those that the solver was meant to solve. The data obeys them only up to its error.
"""

import numpy as np
from scipy import fft

from benchmarks.suite.case import AnyOf, Cases, UpTo
from benchmarks.suite.solver import Box
from benchmarks.suite.systems import DIV, TWO_PI, momentum

SCHEMES = Cases()
X, Y = -1, -2


def ahead(values, axis=X):
    return np.roll(values, -1, axis)


def behind(values, axis=X):
    return np.roll(values, 1, axis)


class Grid(Box):
    """A periodic box with finite differences."""

    def __init__(self, dimensions, points, length):
        super().__init__(dimensions, points, length, second_order=True)
        self.h = length / points

    def central(self, values, axis=X):
        return (ahead(values, axis) - behind(values, axis)) / (2 * self.h)

    def forwards(self, values, axis=X):
        return (ahead(values, axis) - values) / self.h

    def backwards(self, values, axis=X):
        return (values - behind(values, axis)) / self.h

    def second(self, values, axis=X):
        return self.forwards(self.backwards(values, axis), axis)

    def five_point(self, values):
        return sum(self.second(values, axis) for axis in self.axes)

    def march(self, names, start, step, dt, every, frames, saved=lambda state: state):
        """The Dataset of `saved(state)` after each `every` calls of `step`."""
        state, kept = np.array(start), []
        for _ in range(frames):
            kept.append(np.array(saved(state)))
            for _ in range(every):
                state = step(state)
        fields = dict(zip(names.split(), np.stack(kept, axis=1), strict=False))
        return self.dataset(dt * every, fields)


def euler(rate, dt):
    return lambda state: state + dt * np.array(rate(state))


def heun(rate, dt):
    once = euler(rate, dt)
    return lambda state: (state + once(once(state))) / 2


def runge_kutta(rate, dt):
    def step(state):
        a = np.array(rate(state))
        b = np.array(rate(state + dt / 2 * a))
        c = np.array(rate(state + dt / 2 * b))
        return state + dt / 6 * (a + 2 * b + 2 * c + np.array(rate(state + dt * c)))

    return step


def leapfrog(force, dt, damping=0.0):
    """For a state of the present and the previous values."""

    def step(state):
        now, before = state
        after = 2 * now - (1 - damping * dt / 2) * before + dt**2 * force(now)
        return np.array([after / (1 + damping * dt / 2), now])

    return step


@SCHEMES.add({"dt c": 1, "lap c": -0.05})
def heat_by_forward_euler():
    grid, dt = Grid(2, 96, TWO_PI), 0.01
    step = euler(lambda c: 0.05 * grid.five_point(c), dt)
    return grid.march("c", [grid.random(1, 12)], step, dt, 1, 96)


@SCHEMES.add({"dt u": 1, "dx u": 0.8})
def advection_by_upwinding():
    grid, dt = Grid(1, 256, 10), 0.02
    step = euler(lambda u: -0.8 * grid.backwards(u), dt)
    return grid.march("u", [grid.random(2, 26)], step, dt, 1, 160)


@SCHEMES.add({"dt u": 1, "u dx u": 1, "dx dx u": -0.04})
def burgers_by_central_differences():
    grid, dt = Grid(1, 128, TWO_PI), 0.005
    step = euler(lambda u: 0.04 * grid.second(u) - u * grid.central(u), dt)
    return grid.march("u", [0.7 * grid.random(3, 12)], step, dt, 1, 160)


@SCHEMES.add({"dt dt w": 1, "lap w": -1.2, "dt w": 0.3})
def membrane_by_leapfrog():
    grid, dt = Grid(2, 96, 12), 0.06
    step = leapfrog(lambda w: 1.2 * grid.five_point(w), dt, damping=0.3)
    return grid.march("w", [grid.random(4, 16)] * 2, step, dt, 1, 100)


@SCHEMES.add({"dt p": 1, "div u": 1.5}, {"dt u": 1, "grad p": 0.6})
def sound_on_a_staggered_grid():
    grid, dt = Grid(2, 96, 10), 0.05

    def kicked(state):
        p, u, v = state
        return np.array([p, u - 0.3 * dt * grid.forwards(p), v - 0.3 * dt * grid.forwards(p, Y)])

    def step(state):
        p, u, v = kicked(state)
        return kicked([p - 1.5 * dt * (grid.backwards(u) + grid.backwards(v, Y)), u, v])

    def centred(state):
        p, u, v = state
        return p, (u + behind(u)) / 2, (v + behind(v, Y)) / 2

    return grid.march("p u v", grid.random(5, 12, 3), step, dt, 1, 100, centred)


@SCHEMES.add({"dt u": 1, "dx dx u": -0.03, "u": -1.1, "u^2": 1.1})
def fisher_by_backward_euler():
    grid, dt = Grid(1, 256, 50), 0.02

    def step(u):
        return grid.filtered(u + 1.1 * dt * u * (1 - u), 1 / (1 + 0.03 * dt * grid.k2))

    return grid.march("u", [0.7 / (1 + np.exp(2 - 2 * grid.random(6, 30)))], step, dt, 1, 200)


@SCHEMES.add(DIV, momentum(0.02))
def navier_stokes_by_projection():
    grid, dt = Grid(2, 80, TWO_PI), 0.01
    squares = (grid.k**2).sum(axis=0)
    inverse = -1 / np.where(squares > 1e-9, squares, np.inf)

    def step(state):
        velocity = state[:2]
        guess = velocity + dt * (0.02 * grid.five_point(velocity) - grid.advect(velocity, velocity))
        p = grid.filtered(grid.div(guess) / dt, inverse)
        return np.array([*(guess - dt * grid.grad(p)), p])

    start = step(np.array([*0.7 * grid.eddies(7, 9), 0 * grid.coords[0]]))
    return grid.march("u v p", start, step, dt, 1, 96)


@SCHEMES.add({"dt rho": 1, "dx rho": 1.2, "rho dx rho": -2.4})
def traffic_by_godunov():
    grid, dt = Grid(1, 400, 10), 0.01

    def flux(rho):
        return 1.2 * rho * (1 - rho)

    def rate(rho):
        demand, supply = flux(np.minimum(rho, 0.5)), flux(np.maximum(ahead(rho), 0.5))
        return -grid.backwards(np.minimum(demand, supply))

    start = [0.4 + 0.3 * np.tanh(0.6 * grid.random(8, 14))]
    return grid.march("rho", start, euler(rate, dt), dt, 2, 200)


@SCHEMES.add({"dt u": 1, "u dx u": 1, "dx dx dx u": 0.05})
def solitons_by_zabusky_and_kruskal():
    grid, dt = Grid(1, 200, 20), 0.002

    def rate(u):
        mean = (ahead(u) + u + behind(u)) / 3
        return -mean * grid.central(u) - 0.05 * grid.central(grid.second(u))

    return grid.march("u", [0.5 * grid.random(9, 9)], runge_kutta(rate, dt), dt, 25, 240)


@SCHEMES.add({"dt c": 1, "lap c": -0.1})
def diffusion_by_lattice_boltzmann():
    grid, time = Grid(2, 96, 96), 0.8
    shares = np.array([2, 1, 1, 1, 1])[:, None, None] / 6

    def step(f):
        f = f + (shares * f.sum(axis=0) - f) / time
        return np.array([f[0], behind(f[1]), ahead(f[2]), behind(f[3], Y), ahead(f[4], Y)])

    start = shares * (3 + grid.random(10, 12))
    for _ in range(10):
        start = step(start)
    return grid.march("c", start, step, 1.0, 1, 96, lambda f: [f.sum(axis=0)])


@SCHEMES.add(
    {"dt a": 1, "dx dx b": 0.5, "a^2 b": 1, "b^3": 1},
    {"dt b": 1, "dx dx a": -0.5, "a^3": -1, "a b^2": -1},
)
def schroedinger_by_split_steps():
    grid, dt = Grid(1, 192, 30), 0.02
    turn = np.exp(-0.5j * dt * (TWO_PI * fft.fftfreq(192, grid.h)) ** 2)

    def step(psi):
        psi = fft.ifft(turn * fft.fft(psi * np.exp(0.5j * dt * abs(psi) ** 2)))
        return psi * np.exp(0.5j * dt * abs(psi) ** 2)

    start = 0.6 * (grid.random(11, 10) + 1j * grid.random(12, 10))
    return grid.march("a b", start, step, dt, 2, 200, lambda psi: (psi.real, psi.imag))


@SCHEMES.add(
    {"dt h": 1, "h div u": 1, "u.grad h": 1},
    {"dt u": 1, "(u.grad)u": 1, "grad h": 1.3, "lap u": -0.04},
)
def shallow_water_by_central_differences():
    grid, dt = Grid(2, 80, TWO_PI), 0.02

    def rate(state):
        h, velocity = state[0], state[1:]
        force = 0.04 * grid.five_point(velocity) - 1.3 * grid.grad(h)
        return -grid.div(h * velocity), *(force - grid.advect(velocity, velocity))

    start = [np.exp(0.15 * grid.random(13, 8)), *0.25 * grid.random(14, 8, 2)]
    return grid.march("h u v", start, runge_kutta(rate, dt), dt, 2, 80)


@SCHEMES.add(
    {"dt a": 1, "lap a": -0.16, "a b^2": 1, "a": 0.035, "1": -0.035},
    {"dt b": 1, "lap b": -0.08, "a b^2": -1, "b": 0.095},
)
def gray_scott_by_forward_euler():
    grid, dt = Grid(2, 96, 96), 1.0

    def rate(state):
        (a, b), (lap_a, lap_b) = state, grid.five_point(state)
        return 0.16 * lap_a - a * b**2 + 0.035 * (1 - a), 0.08 * lap_b + a * b**2 - 0.095 * b

    spots = 1 / (1 + np.exp(2 - 3 * grid.random(15, 7)))
    return grid.march("a b", [1 - 0.5 * spots, 0.3 * spots], euler(rate, dt), dt, 3, 100)


@SCHEMES.add({"dt u": 1, "u dx u": 1})
def shocks_by_upwinding():
    grid, dt = Grid(1, 400, 10), 0.005
    step = euler(lambda u: -grid.backwards(u**2 / 2), dt)
    return grid.march("u", [1.2 + 0.8 * np.tanh(0.7 * grid.random(16, 30))], step, dt, 1, 140)


@SCHEMES.add({"dt c": 1, "dx c": 0.6, "dx dx c": -0.05, "c": 0.25})
def drift_by_crank_and_nicolson():
    grid, dt = Grid(1, 160, 16), 0.05
    half = -dt / 2 * (0.6j * grid.k[0] + 0.05 * grid.k2 + 0.25)

    def step(c):
        return grid.filtered(c, (1 + half) / (1 - half))

    return grid.march("c", [grid.random(17, 28)], step, dt, 1, 64)


@SCHEMES.add({"dt c": 1, "lap c": -0.04, "c": -1, "c^3": 1})
def allen_cahn_by_split_steps():
    grid, dt = Grid(2, 80, 10), 0.02

    def step(c):
        reacted = c / np.sqrt(c**2 + (1 - c**2) * np.exp(-2 * dt))
        return grid.filtered(reacted, np.exp(-0.04 * dt * grid.k2))

    return grid.march("c", [0.4 * grid.random(18, 10)], step, dt, 2, 96)


@SCHEMES.add({"dt dt u": 1, "dx dx u": -0.9, "sin(u)": 1.2}, functions=["sin(u)"])
def sine_gordon_by_leapfrog():
    grid, dt = Grid(1, 200, 40), 0.1
    step = leapfrog(lambda u: 0.9 * grid.second(u) - 1.2 * np.sin(u), dt)
    return grid.march("u", [1.6 * grid.random(19, 20)] * 2, step, dt, 1, 240)


@SCHEMES.add({"dt u": 1, "u dx u": 1, "dx dx u": 1, "dx dx dx dx u": 1})
def kuramoto_sivashinsky_by_differences():
    grid = Grid(1, 192, 100)
    linear, stepping = [grid.k2 - grid.k2**2], {"interval": 0.4, "steps": 8, "frames": 240}
    start = [grid.random(20, 12)]
    return grid.solve("u", start, linear, lambda u: -u * grid.central(u), skip=60, **stepping)


@SCHEMES.add({"dt a": 1, "dx b": 1.4}, {"dt b": 1, "dx a": 0.7})
def waves_by_lax_and_wendroff():
    grid, dt = Grid(1, 200, 10), 0.03

    def rate(state):
        a, b = grid.central(state)
        return np.array([-1.4 * b, -0.7 * a]) + 0.49 * dt * grid.second(state)

    return grid.march("a b", grid.random(21, 26, 2), euler(rate, dt), dt, 1, 200)


@SCHEMES.add(
    DIV,
    AnyOf(
        UpTo(["gradient"], {"dt u": 1, "(u.grad)u": 1, "lap u": -0.015}),
        {"dt curl u": 1, "u.grad curl u": 1, "lap curl u": -0.015},
    ),
    latent=["gradient"],
)
def flow_by_a_stream_function():
    grid, dt = Grid(2, 96, TWO_PI), 0.015
    inverse = 1 / np.where(grid.k2 > 0, grid.k2, np.inf)

    def velocity(w):
        psi = grid.filtered(w, inverse)
        return np.array([grid.central(psi, Y), -grid.central(psi)])

    def rate(w):
        return 0.015 * grid.five_point(w) - grid.advect(velocity(w), w)

    return grid.march("u v", 5 * grid.random(22, 22), heun(rate, dt), dt, 1, 96, velocity)


@SCHEMES.add({"dt u": 1, "u dx u": 1})
def shocks_by_limited_slopes():
    grid, dt = Grid(1, 400, 10), 0.008

    def rate(u):
        before, after = u - behind(u), ahead(u) - u
        slope = (np.sign(before) + np.sign(after)) / 2 * np.minimum(abs(before), abs(after))
        left, right = u + slope / 2, ahead(u - slope / 2)
        return -grid.backwards(np.maximum(np.maximum(left, 0), -np.minimum(right, 0)) ** 2 / 2)

    return grid.march("u", [0.6 * grid.random(23, 16)], heun(rate, dt), dt, 2, 200)


@SCHEMES.add({"dt c": 1, "dx c": 0.7, "dy c": 0.4}, symmetry="none")
def transport_by_upwinding():
    grid, dt = Grid(2, 96, 6), 0.03
    step = euler(lambda c: -0.7 * grid.backwards(c) - 0.4 * grid.backwards(c, Y), dt)
    return grid.march("c", [grid.random(24, 13)], step, dt, 1, 96)


@SCHEMES.add(
    {"dt h": 1, "div u": 2},
    {"dt u": 1, "grad h": 0.5, "eps_ij u_j": -0.8},
    symmetry="rotations",
)
def rotating_sea_on_a_c_grid():
    grid, dt = Grid(2, 96, 20), 0.1

    def centred(state):
        h, u, v = state
        return h, (u + behind(u)) / 2, (v + behind(v, Y)) / 2

    def rate(state):
        h, u, v = centred(state)
        return (
            -2 * (grid.backwards(state[1]) + grid.backwards(state[2], Y)),
            0.4 * (v + ahead(v)) - 0.5 * grid.forwards(h),
            -0.4 * (u + ahead(u, Y)) - 0.5 * grid.forwards(h, Y),
        )

    return grid.march("h u v", grid.random(25, 10, 3), runge_kutta(rate, dt), dt, 1, 100, centred)


@SCHEMES.add(
    {"dt a": 1, "dx dx a": -0.2, "a": -1, "a^3": 1, "b": 1},
    {"dt b": 1, "dx dx b": -0.4, "a": -0.4, "b": 0.25},
)
def nerve_by_forward_euler():
    grid, dt = Grid(1, 256, 130), 0.05

    def rate(state):
        (a, b), (lap_a, lap_b) = state, grid.second(state)
        return 0.2 * lap_a + a - a**3 - b, 0.4 * lap_b + 0.4 * a - 0.25 * b

    return grid.march("a b", 0.6 * grid.random(26, 28, 2), euler(rate, dt), dt, 2, 240)
