"""Recognises cylindrical and spherical coordinates by their attributes, names and ranges."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spider_dask.data.attributes import FORMAT_KEY, read_attributes
from spider_dask.data.contents import Contents, Variable, require_name
from spider_dask.data.infer.coordinates import as_coordinate
from spider_dask.data.infer.steps import count_axes, main_variable
from spider_dask.data.names import axis_called, curved_axis_called
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.geometry import EARTH_RADIUS, Geometry, Role
from spider_dask.grid import Floats

_CF_UNITS = {"lat": re.compile(r"degrees?_?n(orth)?"), "lon": re.compile(r"degrees?_?e(ast)?")}
_ANGLES = ("lat", "lon", "colat", "theta", "phi")
_VERTICAL = ("z", "height", "depth")
_PRESSURE = re.compile(r"(?i)[hk]?pa|(m|milli|d|deci)?bars?")
# Rounding may take an angle this far past the end of its range.
_SLACK = 1e-5


@dataclass(frozen=True)
class Line:
    """A variable that may be a coordinate, with its values in all the files."""

    name: str
    values: Floats
    # In one file.
    length: int
    dimension: str | None
    units: str
    is_downward: bool = False

    @property
    def is_in_degrees(self) -> bool:
        """Without units, by whether it reaches further than radians could."""
        if re.match("deg|°|rad", self.units):
            return not self.units.startswith("rad")
        most = math.pi / 2 if curved_axis_called(self.name) == "lat" else 4 * math.pi
        return bool(abs(self.values).max() > most + _SLACK)


@dataclass(frozen=True)
class Reading:
    geometry: Geometry
    # By slot.
    lines: Mapping[str, Line]


def recognise(found: Sequence[Contents], options: DataOptions) -> Reading | None:
    """None for Cartesian data."""
    if options.geometry == "cartesian":
        return None
    if stored := _stored_geometry(found, options):
        return Reading(stored, {})
    lines = _lines(found, options)
    origin = found[0].origin
    if not options.geometry and (FORMAT_KEY in found[0].attrs or not _seems_curved(lines, options)):
        return None
    if not lines.keys() & {"r", *_ANGLES}:
        lines = _in_usual_order(lines, options, origin)
    roles = _spherical_roles(lines, found, options) or _cylindrical_roles(lines, options, origin)
    return _reading(roles, lines, found, options)


def _stored_geometry(found: Sequence[Contents], options: DataOptions) -> Geometry | None:
    saved = (read_attributes(each.origin, each.attrs).geometry for each in found)
    first, *others = dict.fromkeys(map(Geometry.from_json, saved))
    if others and (first.is_curved or others[0].is_curved):
        raise SpiderError(
            f"Some of the data has {first} and some {others[0]}; ingest all of it alike, or use "
            "the parts in separate runs."
        )
    if not first.is_curved:
        return None
    if options.geometry not in (None, first.kind):
        raise SpiderError(f"{found[0].origin} was stored with {first}; drop --geometry.")
    if options.radius is None:
        return first
    _require_a_use_for_radius(first.is_surface or bool(first.radius), found[0].origin)
    return replace(first, radius=float(options.radius), is_radius_assumed=False, length_unit="")


def _lines(found: Sequence[Contents], options: DataOptions) -> dict[str, Line]:
    """By what each is called: t, x, y, z, r, height, depth or one of _ANGLES."""
    lines: dict[str, Line] = {}
    for contents in (each for each in found if each.variables):
        chosen = {
            require_name(name, contents.variables, contents.origin): curved_axis_called(key) or key
            for key, name in options.coords.items()
            if any(name.lower() == each.lower() for each in contents.variables)
        }
        words = {name: _word(name, each) for name, each in contents.variables.items()} | chosen
        if not (options.geometry or lines or _may_be_curved(words, contents)):
            continue
        for name, word in sorted(words.items(), key=lambda pair: pair[0] not in chosen):
            line = _line(name, contents) if word and name != options.runs else None
            if line and word not in lines:
                lines[word] = line
            elif line and lines[word].name == name:
                lines[word] = replace(line, values=np.union1d(line.values, lines[word].values))
    largest = [main_variable(each, options) for each in found if lines and each.variables]
    return _spanning(lines, max(largest, key=lambda each: each.size)) if lines else {}


def _may_be_curved(words: Mapping[str, str], contents: Contents) -> bool:
    """By names and shapes alone, so that most files need no value read."""
    plain = {word for name, word in words.items() if count_axes(contents.variables[name]) == 1}
    return bool({"r", *_ANGLES} & {*words.values()}) and "y" not in plain


def _word(name: str, variable: Variable) -> str:
    units = str(variable.attrs.get("units", "")).lower()
    by_units = (word for word, pattern in _CF_UNITS.items() if pattern.fullmatch(units))
    standard = str(variable.attrs.get("standard_name", ""))
    if _PRESSURE.fullmatch(units):
        return ""
    return (
        next(by_units, "")
        or {"latitude": "lat", "longitude": "lon"}.get(standard)
        or curved_axis_called(name)
        or axis_called(name)
        or ""
    )


def _line(name: str, contents: Contents) -> Line | None:
    variable = contents.variables[name]
    with suppress(SpiderError):  # It is then no coordinate.
        if variable.array.dtype.kind != "c" and (own := as_coordinate(name, contents)):
            is_number = own.values.dtype.kind in "iuf"
            values = own.values.astype(float) if is_number else np.arange(len(own.values), 0, -1.0)
            positive = variable.attrs.get("positive", "down" if name.lower() == "depth" else "up")
            return Line(
                name, values, len(values), own.dimension, own.units.lower(), positive == "down"
            )
    return None


def _spanning(lines: Mapping[str, Line], largest: Variable) -> dict[str, Line]:
    """Those along which the fields lie, one a dimension, and single values, as of a slice."""
    room: Counter[object] = Counter(largest.dims or largest.array.shape)
    kept = {}
    for word, line in sorted(lines.items(), key=lambda pair: pair[0] not in "txyz"):
        place = line.dimension if largest.dims and line.dimension else line.length
        if line.length == 1 or room[place] > 0:
            kept[word] = line
            room[place] -= 1
    return kept


def _long(lines: Mapping[str, Line]) -> set[str]:
    return {word for word, line in lines.items() if len(line.values) > 1}


def _seems_curved(lines: Mapping[str, Line], options: DataOptions) -> bool:
    words = _long(lines) | {*options.spacing, *options.axes} & {"x", "y", "z"}
    angles = words & {*_ANGLES}
    if "y" in words or {"x", "y"} & options.coords.keys():
        return False
    if "x" in words:
        # A pipe may run along x.
        return "r" in words and bool(angles or lines["r"].dimension)
    return "r" in words or len(angles) > 1 or bool(angles & {"lat", "colat"})


def _in_usual_order(
    lines: Mapping[str, Line], options: DataOptions, origin: str
) -> dict[str, Line]:
    """For coordinates called x, y and z, which --geometry says are curved."""
    words = ("r", "theta", "z") if options.geometry == "cylindrical" else ("lon", "lat", "r")
    if not (renamed := {w: lines[a] for a, w in zip("xyz", words, strict=True) if a in lines}):
        raise SpiderError(
            f"{origin} has no {options.geometry} coordinates; name them as in "
            f"--coord {words[0]}=VARIABLE --coord {words[1]}=VARIABLE."
        )
    return {"r": renamed["lon"]} if renamed.keys() == {"lon"} else renamed


def _spherical_roles(
    lines: Mapping[str, Line], found: Sequence[Contents], options: DataOptions
) -> dict[Role, str]:
    """For each role, in the order of the slots, the word of its line or ""; empty in a cylinder."""
    words, origin = _long(lines), found[0].origin
    if options.geometry == "cylindrical":
        return {}
    polar = _polar_angle(lines, found, options)
    if not polar and not (options.geometry and words & {"r", *_ANGLES} == {"r"}):
        if options.geometry:
            raise SpiderError(
                f"{origin} has no latitude or polar angle; name it with --coord lat=VARIABLE or "
                "--coord colat=VARIABLE, or say --geometry cylindrical."
            )
        return {}
    azimuth = next((word for word in _ANGLES if word in words - {polar}), "")
    radius = next((word for word in ("r", *_VERTICAL) if word in words), "")
    is_latitude = polar in ("", "lat") or (polar != "colat" and lines[polar].values.min() < 0)
    if is_latitude:
        roles = {Role.AZIMUTH: azimuth, Role.LATITUDE: polar, Role.RADIUS: radius}
    else:
        roles = {Role.RADIUS: radius, Role.COLATITUDE: polar, Role.AZIMUTH: azimuth}
    return {role: word for role, word in roles.items() if word or role != Role.RADIUS}


def _polar_angle(lines: Mapping[str, Line], found: Sequence[Contents], options: DataOptions) -> str:
    """The word for the angle that runs from pole to pole, or "" if none does."""
    words, origin = _long(lines), found[0].origin
    if named := words & {"lat", "colat"}:
        return min(named)
    angles = [word for word in _ANGLES if word in words]
    possible = [word for word in angles if word != "lon" and _fits_between_poles(lines[word])]
    if len(angles) > 1 and len(possible) != 1:
        first, second = (lines[word].name for word in angles[:2])
        raise SpiderError(
            f"Either of {first} and {second} in {origin} could be the angle from the pole, or "
            f"neither; say --coord colat={first} if {second} runs around the axis, or "
            f"--coord colat={second} if {first} does."
        )
    if len(angles) > 1 or not possible or options.geometry:
        return possible[0] if possible else ""
    if words & {"z", "x"}:
        return ""
    other = "phi" if angles[0] == "theta" else "theta"
    if any(name.lower().endswith(other) for each in found for name in each.variables):
        return angles[0]
    raise SpiderError(
        f"{lines[angles[0]].name} in {origin} could run around the axis, in a plane, or from the "
        "pole, in a flow that is the same around the axis; say --geometry cylindrical for the "
        "first, or --geometry spherical for the second."
    )


def _fits_between_poles(line: Line) -> bool:
    low, high = np.array([line.values.min(), line.values.max()]) / _half_turn(line)
    return bool(high <= 1 + _SLACK if low >= 0 else max(-low, high) <= 0.5 + _SLACK)


def _half_turn(line: Line) -> float:
    return 180 if line.is_in_degrees else math.pi


def _cylindrical_roles(
    lines: Mapping[str, Line], options: DataOptions, origin: str
) -> dict[Role, str]:
    words = _long(lines)
    angles = [word for word in _ANGLES if word in words]
    axial = next((word for word in (*_VERTICAL, "x") if word in words), "")
    if "r" not in words or angles[1:]:
        raise SpiderError(
            f"Cylindrical coordinates need a radius and at most one angle, and {origin} has "
            f"{', '.join(lines[each].name for each in sorted(words))}; name the radius with "
            "--coord r=VARIABLE, or drop --geometry."
        )
    if not (angles or axial or options.geometry):
        name = lines["r"].name
        raise SpiderError(
            f"{name} in {origin} could be the distance from an axis or from a point; say "
            f"--geometry cylindrical or --geometry spherical, or --coord x={name} for a plain line."
        )
    roles = {Role.RADIUS: "r", Role.AZIMUTH: "".join(angles)}
    return roles | ({Role.AXIAL: axial} if axial else {})


def _reading(
    roles: Mapping[Role, str],
    lines: Mapping[str, Line],
    found: Sequence[Contents],
    options: DataOptions,
) -> Reading:
    slots = dict(zip("xyz", roles.values(), strict=False))
    placed = {slot: lines[word] for slot, word in slots.items() if word}
    geometry = Geometry(tuple(roles), _names(roles), absent="".join(sorted({*slots} - {*placed})))
    angles = {slot: line for slot, line in placed.items() if geometry.is_angle(slot)}
    # An angle without units is in those of the other.
    in_degrees = any(line.is_in_degrees for line in angles.values())
    degrees = (s for s, line in angles.items() if in_degrees and not line.units.startswith("rad"))
    geometry = replace(geometry, degrees="".join(degrees))
    needs_radius = bool(geometry.polar) and roles.get(Role.RADIUS) != "r"
    _require_a_use_for_radius(needs_radius or options.radius is None, found[0].origin)
    if needs_radius:
        radius = options.radius or _stated_radius(lines, found)
        is_earth = "lat" in slots.values() and in_degrees
        assumed = EARTH_RADIUS if is_earth else 1.0
        geometry = replace(geometry, radius=float(radius or assumed), is_radius_assumed=not radius)
    _require_in_range(geometry, placed, found[0].origin)
    return Reading(geometry, placed)


def _names(roles: Mapping[Role, str]) -> tuple[str, ...]:
    """The file's own theta and phi are kept, since its components are named after them."""
    usual = {Role.RADIUS: "r", Role.AXIAL: "z", Role.LATITUDE: "lat"}
    spare = [word for word in ("theta", "phi") if word not in roles.values()]
    names = []
    for role, word in roles.items():
        if word in ("theta", "phi") or role in usual:
            names.append(word if word in ("theta", "phi") else usual[role])
        else:
            names.append("lon" if Role.LATITUDE in roles else spare.pop(0))
    return tuple(names)


def _stated_radius(lines: Mapping[str, Line], found: Sequence[Contents]) -> float:
    """That of a slice of a shell, or of CF's grid mapping; 0 if there is none."""
    if "r" in lines:
        return float(lines["r"].values[0])
    for attrs in (found[0].attrs, *(each.attrs for each in found[0].variables.values())):
        with suppress(KeyError, TypeError, ValueError):
            return max(float(attrs["earth_radius"]), 0)
    return 0


def _require_a_use_for_radius(has_use: bool, origin: str) -> None:
    if not has_use:
        raise SpiderError(f"{origin} has a radial coordinate of its own; drop --radius.")


def _require_in_range(geometry: Geometry, lines: Mapping[str, Line], origin: str) -> None:
    if line := lines.get(geometry.polar):
        latitudes = geometry.latitudes({geometry.polar: line.values})
        if abs(latitudes).max() > math.pi / 2 + _SLACK:
            raise SpiderError(
                f"{line.name} in {origin} runs from {line.values.min():g} to "
                f"{line.values.max():g}, past a pole; correct it or its units, or say with "
                "--coord lat=VARIABLE or --coord colat=VARIABLE what it is."
            )
    if (line := lines.get(geometry.radial)) and not geometry.radius and line.values.min() < 0:
        raise SpiderError(
            f"The radius {line.name} in {origin} is negative in places; keep the points on one "
            "side of the axis."
        )
