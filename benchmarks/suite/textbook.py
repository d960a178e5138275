"""The exercises of a first course on solvers: a pulse or two, often between walls.

Such starts show far less of a law than the random ones of `schemes` do.
"""

import numpy as np

from benchmarks.suite.case import Cases
from benchmarks.suite.schemes import Grid, X, Y, ahead, behind, euler, heun, leapfrog, runge_kutta
from benchmarks.suite.systems import DIV, TWO_PI, momentum

TEXTBOOK = Cases()


def pulse(grid, width, *centre):
    return np.exp(-sum((x - c) ** 2 for x, c in zip(grid.coords, centre, strict=True)) / width**2)


def interior(grid):
    """1, and 0 on the faces, where a field keeps its first values."""
    return np.pad(np.ones([n - 2 for n in grid.shape]), 1)


def mean_ahead(values, axis=X):
    return (values + ahead(values, axis)) / 2


@TEXTBOOK.add({"dt T": 1, "dx dx T": -0.01})
def rod_between_two_baths():
    grid, dt = Grid(1, 100, 1), 0.004
    start = 20 + 30 * grid.coords[0] + 40 * pulse(grid, 0.06, 0.3) - 25 * pulse(grid, 0.04, 0.7)
    step = euler(lambda T: 0.01 * grid.second(T) * interior(grid), dt)
    return grid.march("T", [start], step, dt, 2, 120)


@TEXTBOOK.add({"dt c": 1, "dx c": 1})
def pulses_by_lax_and_friedrichs():
    grid, dt = Grid(1, 300, 6), 0.016

    def step(c):
        return (ahead(c) + behind(c)) / 2 - dt * grid.central(c)

    start = pulse(grid, 0.15, 1) + 0.6 * pulse(grid, 0.25, 2.2)
    return grid.march("c", [start], step, dt, 1, 180)


@TEXTBOOK.add({"dt dt w": 1, "dx dx w": -4})
def plucked_string():
    grid, dt = Grid(1, 160, 2), 0.004
    step = leapfrog(lambda w: 4 * grid.second(w) * interior(grid), dt)
    return grid.march("w", [pulse(grid, 0.07, 0.7) * interior(grid)] * 2, step, dt, 1, 300)


@TEXTBOOK.add({"dt c": 1, "dx c": 0.5, "dx dx c": -0.02})
def plume_in_a_pipe():
    grid, dt = Grid(1, 200, 10), 0.02
    step = euler(lambda c: 0.02 * grid.second(c) - 0.5 * grid.central(c), dt)
    start = pulse(grid, 0.2, 1.5) + 0.5 * pulse(grid, 0.3, 3.5)
    return grid.march("c", [start], step, dt, 2, 200)


@TEXTBOOK.add({"dt u": 1, "u dx u": 1, "dx dx u": -0.07})
def sine_wave_that_steepens():
    grid, dt = Grid(1, 128, TWO_PI), 0.005
    step = euler(lambda u: 0.07 * grid.second(u) - grid.central(u**2 / 2), dt)
    return grid.march("u", [0.3 + np.sin(grid.coords[0])], step, dt, 4, 150)


@TEXTBOOK.add({"dt T": 1, "lap T": -0.3})
def plate_by_alternating_directions():
    grid, dt = Grid(2, 80, 8), 0.01
    x, y = (0.15 * dt * (2 * np.sin(np.arcsin(k * grid.h) / 2) / grid.h) ** 2 for k in grid.k)
    factor = (1 - x) * (1 - y) / (1 + x) / (1 + y)
    start = pulse(grid, 0.45, 3, 3) + 0.7 * pulse(grid, 0.6, 5, 4.5)
    return grid.march("T", [start], lambda T: grid.filtered(T, factor), dt, 1, 80)


@TEXTBOOK.add({"dt h": 1, "h dx u": 1, "u dx h": 1}, {"dt u": 1, "u dx u": 1, "dx h": 9.81})
def hump_of_water_by_maccormack():
    grid, dt = Grid(1, 300, 30), 0.015

    def flux(state):
        h, q = state
        return np.array([q, q**2 / h + 9.81 * h**2 / 2])

    def step(state):
        guess = state - dt * grid.forwards(flux(state))
        return (state + guess - dt * grid.backwards(flux(guess))) / 2

    h = 1 + 0.3 * pulse(grid, 1.5, 12) + 0.2 * pulse(grid, 1.2, 18)
    return grid.march("h u", [h, 0 * h], step, dt, 1, 140, lambda s: (s[0], s[1] / s[0]))


@TEXTBOOK.add({"dt E": 1, "dx H": 0.5, "E": 0.1}, {"dt H": 1, "dx E": 1})
def light_on_a_yee_grid():
    grid, dt = Grid(1, 240, 24), 0.07

    def step(state):
        E, H = state
        H = H - dt / 2 * grid.forwards(E)
        E = ((1 - 0.05 * dt) * E - 0.5 * dt * grid.backwards(H)) / (1 + 0.05 * dt)
        return np.array([E, H - dt / 2 * grid.forwards(E)])

    E = pulse(grid, 0.6, 9) - 0.6 * pulse(grid, 0.9, 15)
    return grid.march(
        "E H", [E, 0 * E], step, dt, 1, 200, lambda s: (s[0], mean_ahead(behind(s[1])))
    )


@TEXTBOOK.add({"dt c": 1, "lap c": -0.1, "c": -1, "c^2": 1})
def colonies_that_spread():
    grid, dt = Grid(2, 80, 20), 0.02
    step = euler(lambda c: 0.1 * grid.five_point(c) + c * (1 - c), dt)
    start = 0.5 * pulse(grid, 1, 7, 8) + 0.2 * pulse(grid, 1.5, 13, 12)
    return grid.march("c", [start], step, dt, 4, 90)


@TEXTBOOK.add({"dt u": 1, "(u.grad)u": 1, "lap u": -0.03})
def two_jets_by_central_differences():
    grid, dt = Grid(2, 80, 4), 0.005
    step = euler(lambda u: 0.03 * grid.five_point(u) - grid.advect(u, u), dt)
    first, second = pulse(grid, 0.4, 1.4, 1.5), pulse(grid, 0.5, 2.4, 2.5)
    return grid.march("u v", [first - 0.5 * second, 0.6 * first + 0.7 * second], step, dt, 3, 80)


@TEXTBOOK.add({"dt dt w": 1, "lap w": -1})
def drum_with_a_fixed_rim():
    grid, dt = Grid(2, 96, 9.6), 0.05
    step = leapfrog(lambda w: grid.five_point(w) * interior(grid), dt)
    return grid.march("w", [pulse(grid, 0.5, 3.5, 4) * interior(grid)] * 2, step, dt, 1, 140)


@TEXTBOOK.add({"dt c": 1, "dx c": 0.8, "c": 0.3})
def decay_in_a_stream_by_upwinding():
    grid, dt = Grid(1, 300, 12), 0.025
    step = euler(lambda c: -0.8 * grid.backwards(c) - 0.3 * c, dt)
    start = pulse(grid, 0.35, 2) + 0.7 * pulse(grid, 0.5, 4)
    return grid.march("c", [start], step, dt, 1, 200)


@TEXTBOOK.add(DIV, momentum(0.03))
def vortices_on_a_marker_and_cell_grid():
    grid, dt = Grid(2, 80, TWO_PI), 0.01
    inverse = -1 / np.where(grid.k2 > 0, grid.k2, np.inf)

    def centred(state):
        return mean_ahead(behind(state[0])), mean_ahead(behind(state[1], Y), Y), state[2]

    def step(state):
        (u, v, _), (uc, vc, _) = state, centred(state)
        corner = mean_ahead(u, Y) * mean_ahead(v)
        u = u + dt * (0.03 * grid.five_point(u) - grid.forwards(uc**2) - grid.backwards(corner, Y))
        v = v + dt * (0.03 * grid.five_point(v) - grid.forwards(vc**2, Y) - grid.backwards(corner))
        p = grid.filtered(grid.backwards(u) + grid.backwards(v, Y), inverse) / dt
        return np.array([u - dt * grid.forwards(p), v - dt * grid.forwards(p, Y), p])

    psi = pulse(grid, 0.6, 2.4, 3) + 0.8 * pulse(grid, 0.5, 3.8, 3.2) - pulse(grid, 0.7, 3, 4.6)
    start = step(np.array([grid.backwards(psi, Y), -grid.backwards(psi), 0 * psi]))
    return grid.march("u v p", start, step, dt, 2, 90, centred)


@TEXTBOOK.add(
    {"dt a": 1, "dx dx a": -0.05, "a": -1, "a b": 1},
    {"dt b": 1, "dx dx b": -0.1, "a b": -0.6, "b": 0.5},
)
def predators_and_prey():
    grid, dt = Grid(1, 160, 20), 0.01

    def rate(state):
        (a, b), (lap_a, lap_b) = state, grid.second(state)
        return 0.05 * lap_a + a - a * b, 0.1 * lap_b + 0.6 * a * b - 0.5 * b

    start = [0.5 + 1.5 * pulse(grid, 1, 7), 0.6 + pulse(grid, 0.8, 11)]
    return grid.march("a b", start, euler(rate, dt), dt, 10, 160)


@TEXTBOOK.add({"dt u": 1, "u dx u": 6, "dx dx dx u": 1})
def two_solitons_that_collide():
    grid, dt = Grid(1, 256, 40), 0.0005

    def soliton(speed, place):
        return speed / 2 / np.cosh(speed**0.5 / 2 * (grid.coords[0] - place)) ** 2

    step = runge_kutta(lambda u: -grid.central(3 * u**2 + grid.second(u)), dt)
    return grid.march("u", [soliton(4, 8) + soliton(1, 16)], step, dt, 50, 200)


@TEXTBOOK.add({"dt c": 1, "dx c": 1})
def pulses_by_leapfrog():
    grid, dt = Grid(1, 240, 6), 0.0125

    def step(state):
        return np.array([state[1] - 2 * dt * grid.central(state[0]), state[0]])

    start = [pulse(grid, 0.15, 1 + s) + 0.6 * pulse(grid, 0.25, 2.2 + s) for s in (0, -dt)]
    return grid.march("c", start, step, dt, 1, 200)


@TEXTBOOK.add({"dt dt w": 1, "dx dx dx dx w": 0.25, "dt w": 0.2})
def beam_that_rings_down():
    grid, dt = Grid(1, 128, 16), 0.004
    step = leapfrog(lambda w: -0.25 * grid.second(grid.second(w)), dt, damping=0.2)
    return grid.march("w", [pulse(grid, 0.7, 6) - 0.5 * pulse(grid, 0.9, 10)] * 2, step, dt, 8, 200)


@TEXTBOOK.add({"dt c": 1, "dx c": 0.6, "dy c": -0.3, "lap c": -0.03}, symmetry="none")
def smoke_in_a_steady_wind():
    grid, dt = Grid(2, 96, 6), 0.015

    def rate(c):
        return 0.03 * grid.five_point(c) - 0.6 * grid.central(c) + 0.3 * grid.central(c, Y)

    start = pulse(grid, 0.3, 1.5, 4) + 0.6 * pulse(grid, 0.4, 2.6, 3.2)
    return grid.march("c", [start], heun(rate, dt), dt, 2, 96)


@TEXTBOOK.add({"dt u": 1, "u dx u": 1})
def ramp_and_shock_by_rusanov():
    grid, dt = Grid(1, 400, 8), 0.006

    def rate(u):
        speed = np.maximum(abs(u), abs(ahead(u)))
        return -grid.backwards(mean_ahead(u**2 / 2) - speed * (ahead(u) - u) / 2)

    start = 0.2 + pulse(grid, 0.7, 2) - 0.6 * pulse(grid, 0.6, 5.5)
    return grid.march("u", [start], euler(rate, dt), dt, 2, 200)


@TEXTBOOK.add({"dt c": 1, "dx dx c": -0.02, "c": 0.5})
def tracer_that_decays_by_backward_euler():
    grid, dt = Grid(1, 128, 4), 0.02
    factor = 1 / (1 + dt * (0.02 * grid.k2 + 0.5))
    start = pulse(grid, 0.15, 1.4) + 0.6 * pulse(grid, 0.25, 2.6)
    return grid.march("c", [start], lambda c: grid.filtered(c, factor), dt, 1, 120)


@TEXTBOOK.add({"dt dt w": 1, "dx dx w": -1, "w": 1.5, "w^3": 0.8})
def stiffening_chain_by_leapfrog():
    grid, dt = Grid(1, 200, 30), 0.06
    step = leapfrog(lambda w: grid.second(w) - 1.5 * w - 0.8 * w**3, dt)
    return grid.march("w", [1.5 * pulse(grid, 1, 12) - pulse(grid, 1.4, 18)] * 2, step, dt, 1, 240)


def upwinded(grid, velocity, values):
    """u.grad of `values`, by differences from the side that the flow comes from."""
    return sum(
        u * np.where(u > 0, grid.backwards(values, axis), grid.forwards(values, axis))
        for u, axis in zip(velocity, (X, Y), strict=False)
    )


def rusanov(grid, flux, speed):
    """The rate of a conservation law on a line."""

    def rate(state):
        fastest = np.maximum(speed(state), ahead(speed(state)))
        return -grid.backwards(mean_ahead(flux(state)) - fastest * (ahead(state) - state) / 2)

    return rate


@TEXTBOOK.add(DIV, momentum(0.03))
def vortices_by_upwinding():
    grid, dt = Grid(2, 96, TWO_PI), 0.01
    squares = (grid.k**2).sum(axis=0)
    inverse = -1 / np.where(squares > 1e-9, squares, np.inf)

    def step(state):
        u = state[:2]
        guess = u + dt * (0.03 * grid.five_point(u) - upwinded(grid, u, u))
        p = grid.filtered(grid.div(guess) / dt, inverse)
        return np.array([*(guess - dt * grid.grad(p)), p])

    start = step(np.array([*0.6 * grid.eddies(1, 5), 0 * grid.coords[0]]))
    return grid.march("u v p", start, step, dt, 2, 80)


@TEXTBOOK.add({"dt h": 1, "h dx u": 1, "u dx h": 1}, {"dt u": 1, "u dx u": 1, "dx h": 1})
def dam_break_by_rusanov():
    grid, dt = Grid(1, 400, 20), 0.02

    def flux(state):
        h, q = state
        return np.array([q, q**2 / h + h**2 / 2])

    rate = rusanov(grid, flux, lambda s: abs(s[1] / s[0]) + np.sqrt(s[0]))
    h = 1.5 + 0.5 * np.tanh((3 - abs(grid.coords[0] - 10)) / 0.3)
    return grid.march("h u", [h, 0 * h], euler(rate, dt), dt, 1, 200, lambda s: (s[0], s[1] / s[0]))


@TEXTBOOK.add({"dt u": 1, "u dx u": 1})
def waves_that_break_by_upwinding():
    grid, dt = Grid(1, 300, TWO_PI), 0.008
    x = grid.coords[0]

    def rate(u):
        return -grid.backwards(np.maximum(np.maximum(u, 0), -np.minimum(ahead(u), 0)) ** 2 / 2)

    start = np.sin(x) + 0.5 * np.sin(3 * x + 1)
    return grid.march("u", [start], euler(rate, dt), dt, 1, 160)


@TEXTBOOK.add({"dt c": 1, "u.grad c": 1}, DIV, also=[{"dt u": 1}], complexity=3)
def dye_in_a_cell_by_upwinding():
    grid, dt = Grid(2, 96, TWO_PI), 0.02
    psi = 0.4 * grid.random(2, 3)
    flow = grid.central(psi, Y), -grid.central(psi)
    step = euler(lambda s: [-upwinded(grid, flow, s[0]), 0 * s[1], 0 * s[2]], dt)
    return grid.march("c u v", [grid.random(3, 5), *flow], step, dt, 1, 80)


@TEXTBOOK.add({"dt u": 1, "(u.grad)u": 1, "lap u": -0.02})
def jets_by_upwinding():
    grid, dt = Grid(2, 96, TWO_PI), 0.01
    step = euler(lambda u: 0.02 * grid.five_point(u) - upwinded(grid, u, u), dt)
    return grid.march("u v", 0.5 * grid.random(4, 4, 2), step, dt, 1, 80)


@TEXTBOOK.add({"dt p": 1, "dx u": 2}, {"dt u": 1, "dx p": 0.5})
def sound_by_godunov():
    grid, dt = Grid(1, 300, 12), 0.024
    rate = rusanov(grid, lambda s: np.array([2 * s[1], 0.5 * s[0]]), lambda s: 1 + 0 * s[0])
    p = pulse(grid, 0.4, 4) + 0.6 * pulse(grid, 0.6, 7)
    return grid.march("p u", [p, 0 * p], euler(rate, dt), dt, 1, 200)


@TEXTBOOK.add({"dt c": 1, "lap (c^3)": -1, "lap c": 1, "lap lap c": 0.5}, complexity=5)
def mixture_that_separates():
    grid, dt = Grid(2, 80, 40), 0.002

    def rate(c):
        return grid.five_point(c**3 - c - 0.5 * grid.five_point(c))

    return grid.march("c", [0.3 * grid.random(5, 8)], euler(rate, dt), dt, 50, 80)


@TEXTBOOK.add(
    {"dt rho": 1, "rho dx u": 1, "u dx rho": 1},
    {"rho dt u": 1, "rho u dx u": 1, "dx p": 1},
    {"dt p": 1, "u dx p": 1, "p dx u": 1.4},
    complexity=4,
)
def shock_tube_by_limited_slopes():
    grid, dt = Grid(1, 400, 2), 0.0008

    def primitive(state):
        rho, q, energy = state
        return np.array([rho, q / rho, 0.4 * (energy - q**2 / rho / 2)])

    def conserved_and_flux(rho, u, p):
        energy = p / 0.4 + rho * u**2 / 2
        state = np.array([rho, rho * u, energy])
        return state, u * state + [0 * p, p, u * p], abs(u) + np.sqrt(1.4 * p / rho)

    def rate(state):
        w = primitive(state)
        before, after = w - behind(w), ahead(w) - w
        slope = (np.sign(before) + np.sign(after)) / 2 * np.minimum(abs(before), abs(after))
        (a, fa, sa), (b, fb, sb) = (
            conserved_and_flux(*side) for side in (w + slope / 2, ahead(w - slope / 2))
        )
        return -grid.backwards(fa + fb - np.maximum(sa, sb) * (b - a)) / 2

    bump = pulse(grid, 0.12, 1)
    rho = 1 + 0.8 * bump + 0.5 * pulse(grid, 0.1, 0.6)
    start, _, _ = conserved_and_flux(rho, 0 * rho, 1 + 2 * bump)
    return grid.march("rho u p", start, heun(rate, dt), dt, 3, 200, primitive)


@TEXTBOOK.add({"dt u": 1, "dx u": 1, "dx dx u": -0.05})
def front_in_a_column_by_upwinding():
    grid, dt = Grid(1, 400, 10), 0.004
    step = euler(lambda u: 0.05 * grid.second(u) - grid.backwards(u), dt)
    return grid.march("u", [pulse(grid, 0.2, 1.5) + pulse(grid, 0.4, 3)], step, dt, 5, 200)
