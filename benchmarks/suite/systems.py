"""Systems whose laws the library spans."""

import numpy as np

from benchmarks.suite.case import AnyOf, Cases, UpTo
from benchmarks.suite.solver import Box

SYSTEMS = Cases()
TWO_PI = 2 * np.pi
DIV = {"div u": 1}


def momentum(viscosity):
    return {"dt u": 1, "(u.grad)u": 1, "grad p": 1, "lap u": -viscosity}


def transport(name, diffusivity):
    return {f"dt {name}": 1, f"u.grad {name}": 1, f"lap {name}": -diffusivity}


def incompressible(box, names, start, diffusivities, force=None, sources=None, **stepping):
    """Navier-Stokes and its pressure. The velocity comes first; all fields are advected."""
    count = len(box.shape)

    def before_pressure(state):
        rates = -box.advect(state[:count], state)
        rates[:count] += force(state) if force else 0
        rates[count:] += sources(state) if sources else 0
        return rates

    def rest(state):
        rates = before_pressure(state)
        return [*box.solenoidal(rates[:count]), *rates[count:]]

    fields = box.evolve(start, [-each * box.k2 for each in diffusivities], rest, **stepping)
    pressure = [box.potential(before_pressure(state)[:count]) for state in fields.swapaxes(0, 1)]
    named = dict(zip(names.split(), fields, strict=True))
    return box.dataset(stepping["interval"], named | {"p": np.array(pressure)})


# On a line


@SYSTEMS.add({"dt u": 1, "u dx u": 1, "dx dx u": -0.07})
def burgers(second_order=False):
    box = Box(1, 256, TWO_PI, second_order)
    return box.solve(
        "u",
        [0.8 * box.random(1, 5)],
        [-0.07 * box.k2],
        lambda s: -box.dx(s**2) / 2,
        interval=0.012,
        steps=4,
        frames=160,
    )


@SYSTEMS.add({"dt u": 1, "u dx u": 1.4, "dx dx dx u": 0.3})
def korteweg_de_vries():
    box = Box(1, 256, 30)
    linear = [0.3j * box.k[0] ** 3]
    stepping = {"interval": 0.04, "steps": 16, "frames": 240}
    return box.solve(
        "u", [0.7 * box.random(2, 5)], linear, lambda s: -0.7 * box.dx(s**2), **stepping
    )


@SYSTEMS.add({"dt u": 1, "u dx u": 1, "dx dx u": 1.2, "dx dx dx dx u": 0.8})
def kuramoto_sivashinsky(seed=3):
    box = Box(1, 256, 60)
    linear = [1.2 * box.k2 - 0.8 * box.k2**2]
    stepping = {"interval": 0.2, "steps": 8, "frames": 256, "skip": 100}
    return box.solve("u", [box.random(seed, 8)], linear, lambda s: -box.dx(s**2) / 2, **stepping)


@SYSTEMS.add({"dt u": 1, "dx dx u": -0.05, "u": -1.3, "u^2": 1.3})
def fisher():
    box = Box(1, 384, 20)
    start = 0.6 / (1 + np.exp(3 - 3 * box.random(4, 12)))
    stepping = {"interval": 0.03, "steps": 2, "frames": 160}
    return box.solve("u", [start], [1.3 - 0.05 * box.k2], lambda s: -1.3 * s**2, **stepping)


@SYSTEMS.add({"dt u": 1, "dx u": 0.8, "u dx u": 1, "dt dx dx u": -0.3})
def benjamin_bona_mahony():
    box = Box(1, 256, 40)

    def rest(state):
        return -box.filtered(box.dx(0.8 * state + state**2 / 2), 1 / (1 + 0.3 * box.k2))

    return box.solve("u", [0.6 * box.random(5, 10)], [0], rest, interval=0.1, steps=4, frames=200)


@SYSTEMS.add({"dt dt u": 1, "dt u": 0.15, "dx dx u": -0.7, "u": -1, "u^3": 1.2})
def damped_phi_four():
    box = Box(1, 256, 40)

    def rest(state):
        u, rate = state
        return rate, 0.7 * box.lap(u) + u - 1.2 * u**3

    start = box.random(6, 10, 2)
    return box.solve("u", start, [0, -0.15], rest, interval=0.08, steps=4, frames=200)


@SYSTEMS.add(
    {"dt u": 1, "1": -0.2, "u": 0.15, "u^3": 0.04, "dx u": 0.6, "u dx u": 1, "u^2 dx u": -0.2}
    | {"dx dx u": 1.5, "dx dx dx u": 0.25, "dx dx dx dx u": 0.7}
)
def ten_terms():
    box = Box(1, 512, 100)
    k = box.k[0]
    linear = [-0.15 - 0.6j * k + 1.5 * k**2 + 0.25j * k**3 - 0.7 * k**4]

    def rest(u):
        return 0.2 - 0.04 * u**3 - box.dx(u**2 / 2 - 0.2 * u**3 / 3)

    start = [1.5 * box.random(7, 20)]
    return box.solve("u", start, linear, rest, interval=0.08, steps=8, frames=400)


@SYSTEMS.add({"dt u": 1, "u dx u": 1, "dx dx u": -0.07})
def burgers_by_differences():
    return burgers(second_order=True)


@SYSTEMS.add(
    {"dt a": 1, "dx dx a": -0.3, "a": -1, "a^3": 1, "b": 1},
    {"dt b": 1, "dx dx b": -0.6, "a": -0.5, "b": 0.2, "1": -0.06},
)
def fitzhugh_nagumo():
    box = Box(1, 384, 80)

    def rest(state):
        a, b = state
        return a - a**3 - b, 0.5 * a - 0.2 * b + 0.06

    linear = [-0.3 * box.k2, -0.6 * box.k2]
    start = 0.6 * box.random(8, 16, 2)
    return box.solve("a b", start, linear, rest, interval=0.1, steps=4, frames=240)


@SYSTEMS.add(
    {"dt a": 1, "dx dx b": 0.6, "a^2 b": 0.9, "b^3": 0.9},
    {"dt b": 1, "dx dx a": -0.6, "a^3": -0.9, "a b^2": -0.9},
)
def nonlinear_schroedinger():
    box = Box(1, 256, 30)

    def rest(state):
        a, b = 0.6 * box.lap(state) + 0.9 * (state**2).sum(axis=0) * state
        return -b, a

    start = 0.6 * box.random(9, 6, 2)
    return box.solve("a b", start, [0, 0], rest, interval=0.04, steps=20, frames=200)


@SYSTEMS.add({"dt u": 1, "u dx dx u": -0.1, "(dx u)^2": -0.1})
def porous_medium():
    box = Box(1, 256, 10)
    start = [np.exp(0.5 * box.random(10, 10))]

    def rest(u):
        return box.lap(0.05 * u**2 - 0.2 * u)

    return box.solve("u", start, [-0.2 * box.k2], rest, interval=0.008, steps=4, frames=160)


@SYSTEMS.add(
    {"dt h": 1, "h dx u": 1, "u dx h": 1},
    {"dt u": 1, "u dx u": 1, "dx h": 1.5, "dx dx u": -0.08},
)
def shallow_water():
    box = Box(1, 384, 12)

    def rest(state):
        h, u = state
        return -box.dx(h * u), -box.dx(u**2 / 2 + 1.5 * h)

    start = [np.exp(0.2 * box.random(11, 7)), 0.3 * box.random(12, 7)]
    return box.solve("h u", start, [0, -0.08 * box.k2], rest, interval=0.02, steps=4, frames=200)


@SYSTEMS.add({"dt u": 1, "dx dx u": 1, "dx dx dx dx u": 0.5, "u^2 dx dx u": -3, "u (dx u)^2": -6})
def cahn_hilliard():
    box = Box(1, 512, 100)
    linear = [box.k2 - 0.5 * box.k2**2]
    stepping = {"interval": 0.06, "steps": 12, "frames": 200}
    return box.solve("u", [0.4 * box.random(13, 20)], linear, lambda u: box.lap(u**3), **stepping)


# On a plane


@SYSTEMS.add(DIV, momentum(0.02))
def navier_stokes():
    box = Box(2, 80, TWO_PI)
    stepping = {"interval": 0.04, "steps": 2, "frames": 80}
    return incompressible(box, "u v", 0.7 * box.eddies(14, 4), [0.02] * 2, **stepping)


@SYSTEMS.add(
    {"dt c": 1, "dx c": 0.5, "dx dx c": -0.06, "dy dy c": -0.02, "c": 0.3}, symmetry="none"
)
def anisotropic_drift():
    box = Box(2, 80, TWO_PI)
    kx, ky = box.k
    linear = [-0.5j * kx - 0.06 * kx**2 - 0.02 * ky**2 - 0.3]
    stepping = {"interval": 0.03, "steps": 1, "frames": 64}
    return box.solve("c", [box.random(15, 6)], linear, np.zeros_like, **stepping)


@SYSTEMS.add(
    DIV,
    AnyOf(
        {"dt curl u": 1, "u.grad curl u": 1, "lap curl u": -0.02},
        UpTo(["gradient"], {"dt u": 1, "(u.grad)u": 1, "lap u": -0.02}),
    ),
    pseudo=True,
    complexity=4,
)
def vorticity():
    return navier_stokes().drop_vars("p")


@SYSTEMS.add(
    DIV,
    {"div B": 1},
    momentum(0.03) | {"(B.grad)B": -1},
    {"dt B": 1, "(u.grad)B": 1, "(B.grad)u": -1, "lap B": -0.04},
    transport("s", 0.025),
)
def magnetic_flow_with_a_scalar():
    box = Box(2, 80, TWO_PI)
    start = [*0.6 * box.eddies(16, 3), *0.4 * box.eddies(17, 3), box.random(18, 3)]
    return incompressible(
        box,
        "u v B_x B_y s",
        start,
        [0.03, 0.03, 0.04, 0.04, 0.025],
        force=lambda s: box.advect(s[2:4], s[2:4]),
        sources=lambda s: np.array([*box.advect(s[2:4], s[:2]), 0 * s[4]]),
        interval=0.03,
        steps=2,
        frames=80,
    )


@SYSTEMS.add(
    {"dt a": 1, "lap a": -0.2, "1": -1, "a": 3.6, "a^2 b": -1},
    {"dt b": 1, "lap b": -0.5, "a": -2.6, "a^2 b": 1},
)
def brusselator():
    box = Box(2, 80, 24)

    def rest(state):
        a, b = state
        return 1 - 3.6 * a + a**2 * b, 2.6 * a - a**2 * b

    start = [np.exp(0.3 * box.random(19, 5)), 2.4 + 0.5 * box.random(20, 5)]
    linear = [-0.2 * box.k2, -0.5 * box.k2]
    return box.solve("a b", start, linear, rest, interval=0.06, steps=4, frames=128)


@SYSTEMS.add(
    {"dt rho": 1, "rho div u": 1, "u.grad rho": 1},
    {"rho dt u": 1, "rho (u.grad)u": 1, "grad rho": 0.9, "lap u": -0.06},
    complexity=4,
)
def compressible_gas():
    box = Box(2, 80, TWO_PI)

    def rest(state):
        rho, u = state[0], state[1:]
        force = 0.06 * box.lap(u) - 0.9 * box.grad(rho)
        return -box.div(rho * u), *(force / rho - box.advect(u, u))

    start = [np.exp(0.2 * box.random(21, 3)), *0.35 * box.random(22, 3, 2)]
    return box.solve("rho u v", start, [0] * 3, rest, interval=0.04, steps=8, frames=80)


@SYSTEMS.add({"dt dt c": 1, "lap c": -0.8, "c": 1.5})
def klein_gordon_by_differences():
    box = Box(2, 96, 12, second_order=True)

    def rest(state):
        return state[1], 0.8 * box.lap(state[0]) - 1.5 * state[0]

    return box.solve("c", box.random(23, 4, 2), [0, 0], rest, interval=0.08, steps=3, frames=96)


@SYSTEMS.add({"dt h": 1, "lap h": 1, "lap lap h": 1, "(grad h)^2": 0.5}, complexity=5)
def flame_front():
    box = Box(2, 96, 36)
    return box.solve(
        "h",
        [2 * box.random(24, 5)],
        [box.k2 - box.k2**2],
        lambda h: -(box.grad(h) ** 2).sum(axis=0) / 2,
        interval=0.2,
        steps=5,
        frames=96,
    )


@SYSTEMS.add({"dt c": 1, "c": 0.6, "lap c": 2, "lap lap c": 1, "c^3": 0.9}, complexity=5)
def swift_hohenberg():
    box = Box(2, 96, 44)
    linear = [0.4 - (1 - box.k2) ** 2]
    stepping = {"interval": 0.08, "steps": 2, "frames": 112, "skip": 2}
    return box.solve("c", [0.5 * box.random(25, 8)], linear, lambda c: -0.9 * c**3, **stepping)


@SYSTEMS.add(
    {"dt a": 1, "lap a": -0.3, "grad a.grad c": 0.4, "a lap c": 0.4},
    {"dt c": 1, "lap c": -0.15, "a": -0.7, "c": 1},
    complexity=4,
)
def keller_segel():
    box = Box(2, 80, 16)

    def rest(state):
        a, c = state
        return -0.4 * box.div(a * box.grad(c)), 0.7 * a - c

    start = [np.exp(0.3 * box.random(26, 4)), 1 + 0.3 * box.random(27, 4)]
    linear = [-0.3 * box.k2, -0.15 * box.k2]
    return box.solve("a c", start, linear, rest, interval=0.025, steps=2, frames=80)


@SYSTEMS.add(
    DIV,
    momentum(0.025) | {"b e_y": -1},
    transport("b", 0.03) | {"u_y": 1.5},
    direction="y",
)
def stratified_flow():
    box = Box(2, 80, TWO_PI)
    return incompressible(
        box,
        "u v b",
        [*0.6 * box.eddies(28, 3), 0.6 * box.random(29, 3)],
        [0.025, 0.025, 0.03],
        force=lambda s: np.array([0 * s[2], s[2]]),
        sources=lambda s: -1.5 * s[1],
        interval=0.04,
        steps=2,
        frames=80,
    )


# In space


@SYSTEMS.add(DIV, momentum(0.06))
def navier_stokes_in_space():
    box = Box(3, 36, TWO_PI)
    stepping = {"interval": 0.05, "steps": 2, "frames": 36}
    return incompressible(box, "u v w", 0.5 * box.eddies(30, 2), [0.06] * 3, **stepping)


@SYSTEMS.add({"dt c": 1, "lap c": -0.1, "c": -1, "c^3": 1})
def allen_cahn_in_space():
    box = Box(3, 40, TWO_PI)
    stepping = {"interval": 0.06, "steps": 2, "frames": 40}
    return box.solve(
        "c", [0.5 * box.random(31, 3)], [1 - 0.1 * box.k2], lambda c: -(c**3), **stepping
    )


@SYSTEMS.add({"dt p": 1, "div u": 1.4}, {"dt u": 1, "grad p": 0.8, "u": 0.25})
def damped_sound():
    box = Box(3, 36, TWO_PI)

    def rest(state):
        return -1.4 * box.div(state[1:]), *(-0.8 * box.grad(state[0]))

    stepping = {"interval": 0.08, "steps": 2, "frames": 36}
    return box.solve("p u v w", box.random(32, 3, 4), [0, *[-0.25] * 3], rest, **stepping)


@SYSTEMS.add(
    {"dt a": 1, "lap a": -0.2, "a b^2": 1, "a": 0.03, "1": -0.03},
    {"dt b": 1, "lap b": -0.1, "a b^2": -1, "b": 0.09},
)
def gray_scott_by_differences():
    box = Box(2, 80, 60, second_order=True)
    spots = 1 / (1 + np.exp(2 - 3 * box.random(33, 4)))

    def rest(state):
        a, b = state
        return 0.03 * (1 - a) - a * b**2, a * b**2 - 0.09 * b

    linear, start = [-0.2 * box.k2, -0.1 * box.k2], [1 - 0.5 * spots, 0.3 * spots]
    return box.solve("a b", start, linear, rest, interval=2.0, steps=4, frames=96)


@SYSTEMS.add({"dt c": 1, "lap c": -0.05, "c": -1, "c^3": 1})
def allen_cahn_by_differences():
    box = Box(2, 64, 8, second_order=True)
    stepping = {"interval": 0.08, "steps": 2, "frames": 64}
    start = [0.4 * box.random(34, 6)]
    return box.solve("c", start, [1 - 0.05 * box.k2], lambda c: -(c**3), **stepping)
