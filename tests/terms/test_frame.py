"""Covariant terms, against the same fields in a box and known results on a sphere."""

from dataclasses import replace

import numpy as np
import pytest

from spider_dask import SpiderError
from spider_dask.geometry import CARTESIAN, Geometry, Role
from spider_dask.noise.functions import Differences
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.factors import identities
from spider_dask.terms.generate import REPRESENTATIONS, Grammar, generate
from spider_dask.terms.parse import parse_term, with_functions
from spider_dask.terms.term import Library, Symbol, Vocabulary
from spider_dask.weak.pointwise import term_values

CYLINDER = Geometry((Role.RADIUS, Role.AZIMUTH, Role.AXIAL), ("r", "theta", "z"))
SHELL = Geometry((Role.AZIMUTH, Role.LATITUDE, Role.RADIUS), ("lon", "lat", "r"), "xy", radius=1.0)
BALL = Geometry((Role.RADIUS, Role.COLATITUDE, Role.AZIMUTH), ("r", "theta", "phi"))
SPHERE = Geometry((Role.AZIMUTH, Role.LATITUDE), ("lon", "lat"), "xy", radius=2.0)
DOWNWARD = Geometry((Role.COLATITUDE, Role.AZIMUTH), ("theta", "phi"), radius=2.0)
OFFSETS = np.linspace(-0.08, 0.08, 9)


def words(geometry, *texts):
    space = geometry.directions or tuple("xyz")
    symbols = Symbol("p", 0, (0,)), Symbol("u", 1, tuple(range(1, 1 + len(space))))
    return with_functions(Vocabulary(symbols, space, geometry=geometry), texts)


def place(geometry, x, y, z=0):
    """The Cartesian position, and the frame as (direction, Cartesian component, ...)."""
    coords = dict(zip("xyz", np.broadcast_arrays(x, y, z), strict=True))
    zero = 0 * coords["x"]
    if not geometry.is_curved:
        return np.array(list(coords.values())), np.eye(3).reshape(3, 3, *[1] * zero.ndim) + zero
    turn = coords[geometry.azimuthal] * geometry.unit(geometry.azimuthal)
    out, up = np.array([np.cos(turn), np.sin(turn), zero]), np.array([zero, zero, zero + 1])
    east, lat = np.array([-np.sin(turn), np.cos(turn), zero]), geometry.latitudes(coords)
    radial, north = np.cos(lat) * out + np.sin(lat) * up, np.cos(lat) * up - np.sin(lat) * out
    vectors = dict(zip(Role, (radial, east, up, north, -north), strict=True))
    position = geometry.radii(coords) * radial + (0 if geometry.polar else coords["z"] * up)
    return position, np.array([vectors[role] for role in geometry.roles])


def flow(x, y, z):
    return np.sin(x + 2 * y) * np.cos(z), [np.cos(y - z) * x, np.sin(x * z), np.exp(y / 2) + x * y]


def at(point, geometry, text, fields=flow):
    """The term's Cartesian components at a point of the grid."""
    lines = [own + OFFSETS / geometry.unit(a) for a, own in zip("xyz", point, strict=False)]
    x, y, z = (*lines, np.zeros(1))[:3]
    coords = {"x": x, "y": y[:, None], "z": z[:, None, None]}
    position, frame = place(geometry, **coords)
    p, u = fields(*position)
    values = np.array([p, *np.einsum("ac...,c...->a...", frame, u)])[:, None]
    vocabulary = words(geometry, text)
    term = parse_term(text, vocabulary)
    found = term_values(term, vocabulary, values, Differences([np.zeros(1), z, y, x]), coords)
    middle, total = (len(z) // 2, 4, 4), np.zeros((3,) * term.rank)
    for index, part in found.items():
        share = (part + 0 * p)[..., *middle].item()
        for axis in index:
            share = np.multiply.outer(share, frame["xyz".index(axis), :, *middle])
        total += share
    return total


@pytest.mark.parametrize(
    ("geometry", "point"), [(CYLINDER, (1.3, 2, 0.4)), (SHELL, (70, 35, 0.3)), (BALL, (1.3, 2, 4))]
)
@pytest.mark.parametrize(
    "text",
    [
        *("lap u", "(u.grad)u", "curl curl u", "lap grad p", "sym(grad u)", "dz u", "u_z dz p"),
        *("eps_ijz u_j", "curl(p e_z)", "div(|sym(grad u)| sym(grad u))"),
    ],
)
def test_a_term_is_the_same_in_any_coordinates(geometry, point, text):
    expected = at(place(geometry, *point)[0], CARTESIAN, text)
    np.testing.assert_allclose(at(point, geometry, text), expected, atol=1e-6)


@pytest.mark.parametrize(("geometry", "point"), [(SPHERE, (70, 35)), (DOWNWARD, (2, 4))])
@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("lap p", "-3 p/2"),
        ("lap lap p", "9 p/4"),
        ("lap u", "-u/4"),
        ("lap lap u", "u/16"),
        ("lap grad p", "-5 grad p/4"),
        ("curl(sin(lat) eps_ij u_j)", "-u.grad sin(lat)"),
    ],
)
def test_harmonics_and_a_rigid_rotation_on_a_sphere(geometry, point, text, same):
    def fields(x, y, z):
        return x * z + y * x, [2 * z - y, x - 3 * z, 3 * y - 2 * x]

    expected = at(point, geometry, same, fields)
    assert abs(expected).max() > 0.01
    np.testing.assert_allclose(at(point, geometry, text, fields), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("geometry", "first", "second"),
    [
        (SPHERE, "lap u", "grad div u - eps_ij d_j curl u + u/4"),
        (SPHERE, "div((grad u)^T)", "grad div u + u/r^2"),
        (SPHERE, "dlon p", "r cos(lat) e_lon.grad p"),
        (BALL, "div e_r", "2/r"),
        (BALL, "grad(r e_r)", "delta"),
        (BALL, "e_z", "cos(theta) e_r - sin(theta) e_theta"),
        (SHELL, "u_z", "sin(lat) u_r + cos(lat) u_lat"),
        (CYLINDER, "div u", "dr(r u_r)/r + (dtheta u_theta)/r + dz u_z"),
    ],
)
def test_two_spellings_of_one_term(geometry, first, second):
    one, other = (parse_term(text, words(geometry)).vector for text in (first, second))
    assert one == other != {}


def zeros(geometry, laws, texts):
    """The sums of `texts` that the laws, each a dict of coefficients, prove to vanish."""
    vocabulary = words(geometry)
    known = [
        Law(tuple(parse_term(t, vocabulary) for t in law), tuple(law.values()), vocabulary.axes)
        for law in laws
    ]
    terms = tuple(parse_term(text, vocabulary) for text in texts)
    found = implied(Library("", terms, identities=identities(vocabulary)), known, terms.index)
    return [{texts[k]: float(share) for k, share in zero.items()} for zero in found.values()]


def test_deduction_knows_the_curvature():
    texts = ["u", "div((grad u)^T)", "lap u"]
    assert zeros(SPHERE, [{"div u": 1}], texts) == [{"div((grad u)^T)": 1, "u": -0.25}]
    assert zeros(BALL, [{"div u": 1}], texts) == [{"div((grad u)^T)": 1}]


def test_deduction_knows_that_directions_turn():
    coriolis = [{"div u": 1}, {"dt u": 1, "grad p": 1, "sin(lat) eps_ij u_j": -3}]
    (vorticity,) = zeros(SPHERE, coriolis, ["cos(lat) u_lat", "dt curl u"])
    assert vorticity == {"dt curl u": 1, "cos(lat) u_lat": 1.5}
    (spreading,) = zeros(BALL, [{"u": 1, "p e_r": -1}], ["p/r", "dr p", "div u"])
    assert spreading == {"div u": 1, "dr p": -1, "p/r": -2}


def test_deduction_knows_that_nothing_changes_around_the_axis():
    texts = ["dtheta p", "u_theta/r", "e_r.(e_theta.grad)u"]
    found = zeros(replace(CYLINDER, absent="y"), [], texts)
    assert found == [{texts[0]: 1}, {texts[2]: 1, texts[1]: 1}]


@pytest.mark.parametrize("geometry", [CYLINDER, SHELL])
def test_libraries_have_the_names_that_they_have_in_a_box(geometry):
    def names(geometry, directions):
        grammar = Grammar(3, directions)
        return {t.name for k in REPRESENTATIONS[:2] for t in generate(words(geometry), k, grammar)}

    assert names(geometry, "") == names(CARTESIAN, "")
    assert names(geometry, geometry.axis_called("z")) == names(CARTESIAN, "z")
    assert {"p e_r", "dr p", "u_r"} < names(geometry, geometry.radial)


@pytest.mark.parametrize("text", ["dx p", "u_y", "e_x"])
def test_cartesian_directions_are_refused(text):
    with pytest.raises(SpiderError, match="the directions are r, theta, z"):
        parse_term(text, words(CYLINDER))
