"""What the axes of a grid stand for: Cartesian, cylindrical or spherical coordinates.

The slots x, y and z always form a right-handed frame, in which tensors have their physical
components. They hold (r, theta, z) in a cylinder, and (lon, lat, r) or (r, theta, phi) on spheres.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from spider_dask.grid import Floats, Wall

GEOMETRIES = ("cartesian", "cylindrical", "spherical")
EARTH_RADIUS = 6.371e6
# Stands for the axis of a spherical shell, which is none of the frame's directions.
POLAR_AXIS = "Z"
_SLOTS = "xyz"
# Subdomains stay so many mean grid steps from the axis and the poles.
_CLEARANCE = 2


class Role(StrEnum):
    RADIUS = "radius"
    AZIMUTH = "azimuth"
    AXIAL = "axial"
    LATITUDE = "latitude"
    COLATITUDE = "colatitude"


_ANGLES = (Role.AZIMUTH, Role.LATITUDE, Role.COLATITUDE)


@dataclass(frozen=True)
class Geometry:
    """The default is Cartesian."""

    # For x, y and, if there is a third direction, z.
    roles: tuple[Role, ...] = ()
    names: tuple[str, ...] = ()
    # The axes whose coordinates are in degrees, and the directions along which there is no axis.
    degrees: str = ""
    absent: str = ""
    # That of a sphere; in a shell, the radius at which the radial coordinate is 0.
    radius: float = 0.0
    is_radius_assumed: bool = False
    # That of the radius and of distances along the angles, if it is known.
    length_unit: str = ""

    @property
    def is_curved(self) -> bool:
        return bool(self.roles)

    @property
    def directions(self) -> tuple[str, ...]:
        """Those of a vector's components on a curved grid, with the absent ones."""
        return tuple(_SLOTS[: len(self.roles)])

    def axis(self, *roles: Role) -> str:
        """The axis that has one of these roles, or "" if none has."""
        return next((_SLOTS[k] for k, own in enumerate(self.roles) if own in roles), "")

    @property
    def radial(self) -> str:
        return self.axis(Role.RADIUS)

    @property
    def polar(self) -> str:
        return self.axis(Role.LATITUDE, Role.COLATITUDE)

    @property
    def azimuthal(self) -> str:
        return self.axis(Role.AZIMUTH)

    @property
    def polar_axis(self) -> str:
        """POLAR_AXIS in a shell, and otherwise empty."""
        return POLAR_AXIS if self.polar and self.radial else ""

    @property
    def is_surface(self) -> bool:
        """Whether it is that of a sphere, the only space here that is itself curved."""
        return bool(self.polar) and not self.radial

    @property
    def northward(self) -> int:
        """1 if the polar angle grows to the north, and -1 if to the south."""
        return -1 if Role.COLATITUDE in self.roles else 1

    def is_angle(self, axis: str) -> bool:
        return axis in self.directions and self.roles[_SLOTS.index(axis)] in _ANGLES

    def is_straight(self, axis: str) -> bool:
        """Whether a shift along it moves every point alike, as one in time does."""
        return not self.is_curved or axis in ("t", self.axis(Role.AXIAL))

    def name(self, axis: str) -> str:
        """What users call an axis, or the polar axis; other words stay as they are."""
        if axis in self.directions:
            return self.names[_SLOTS.index(axis)]
        return "z" if axis and axis == self.polar_axis else axis

    def axis_called(self, name: str) -> str:
        """The reverse of `name`; other words stay as they are."""
        if name in self.names:
            return _SLOTS[self.names.index(name)]
        return (name == "z" and self.polar_axis) or name

    def slots_in(self, indices: str) -> str:
        """A letter for each index of a suffix such as rtheta or ijz."""
        return "".join(map(self.axis_called, re.findall("|".join([*self.names, "."]), indices)))

    def face(self, wall: Wall) -> str:
        """Such as r-min."""
        return self.name(wall.axis) + wall.value[1:]

    def wall_called(self, face: str) -> Wall | None:
        """The reverse of `face`, which also takes the names of the slots."""
        name, _, end = face.rpartition("-")
        slot = self.axis_called(name) if name in self.names else name
        return Wall(f"{slot}-{end}") if slot in tuple(_SLOTS) else None

    def unit(self, axis: str) -> float:
        """Radians to one unit of an angle, and 1 for any other coordinate."""
        return math.pi / 180 if axis in self.degrees else 1.0

    def radii(self, coords: Mapping[str, Any]) -> Any:
        """`coords` has numbers or arrays by axis, here and below."""
        return self.radius + coords[self.radial] if self.radial else self.radius

    def latitudes(self, coords: Mapping[str, Any]) -> Any:
        """In radians. Data that depends on the radius alone is taken at the equator."""
        if self.polar in self.absent:
            return 0.0
        angle = coords[self.polar] * self.unit(self.polar)
        return angle if self.northward > 0 else math.pi / 2 - angle

    def scale_factor(self, axis: str, coords: Mapping[str, Any]) -> Any:
        """The length of a unit step of the coordinate."""
        if not self.is_angle(axis):
            return 1.0
        arc = self.radii(coords) * self.unit(axis)
        return arc * np.cos(self.latitudes(coords)) if axis == self.azimuthal else arc

    def typical_scale(self, axis: str, coords: Mapping[str, Floats]) -> float:
        """`scale_factor` in the middle of the grid whose lines are `coords`."""
        return float(self.scale_factor(axis, {a: np.median(line) for a, line in coords.items()}))

    def volume_factor(self, axis: str, points: Floats) -> Floats:
        """The volume element is a constant times the product of these over the axes."""
        if axis == self.radial:
            return np.asarray(self.radii({axis: points}) ** (len(self.polar) + 1))
        latitudes = self.latitudes({axis: points}) if axis == self.polar else 0.0
        return np.asarray(np.cos(latitudes) * np.ones_like(points))

    def clear_span(self, axis: str, points: Floats) -> tuple[int, int]:
        """The first index and the one after the last that keep clear of the axis and the poles."""
        if axis not in (self.radial, self.polar) or len(points) < 2:
            return 0, len(points)
        if axis == self.radial:
            distances = self.radii({axis: points})
        else:
            distances = (math.pi / 2 - abs(self.latitudes({axis: points}))) / self.unit(axis)
        clear = np.flatnonzero(distances > 0.99 * _CLEARANCE * np.diff(points).mean())
        return (int(clear[0]), int(clear[-1]) + 1) if len(clear) else (0, 0)

    def period(self, axis: str, points: Floats) -> int:
        """After how many points an even azimuth has gone full circle; 0 if it does not."""
        if axis != self.azimuthal or len(points) < 2:
            return 0
        steps = np.diff(points) * self.unit(axis)
        count = round(2 * math.pi / steps.mean())
        is_whole = abs(count * steps.mean() - 2 * math.pi) < 1e-3 * steps.mean()
        is_even = np.ptp(steps) < 1e-3 * steps.mean()
        return count if is_whole and is_even and count <= len(points) else 0

    @property
    def kind(self) -> str:
        """As --geometry spells it."""
        return GEOMETRIES[self.is_curved + bool(self.polar)]

    def __str__(self) -> str:
        if not self.is_curved:
            return "Cartesian coordinates"
        present = (axis for axis in self.directions if axis not in self.absent)
        text = f"{self._space} ({', '.join(map(self._coordinate, present))})"
        if self.absent:
            text += f", with no change along {' and '.join(map(self.name, self.absent))}"
        if self.is_radius_assumed:
            body = "a unit sphere" if self.radius == 1 else "the Earth"
            text += f", taken to be {body} since no radius is given"
        return text

    @property
    def _space(self) -> str:
        radius = f"radius {self.radius:g} {self.length_unit}".strip()
        if self.is_surface:
            return f"the surface of a sphere of {radius}"
        if self.polar:
            return (
                "spherical coordinates" + bool(self.radius) * f", r being the height above {radius}"
            )
        return "cylindrical coordinates" if self.roles[2:] else "polar coordinates"

    def _coordinate(self, axis: str) -> str:
        if not self.is_angle(axis):
            return self.name(axis)
        role, name = self.roles[_SLOTS.index(axis)], self.name(axis)
        meaning = name if name in ("lat", "lon") else f"the {role} {name}"
        return f"{meaning} in {'degrees' if axis in self.degrees else 'radians'}"

    def as_json(self) -> dict[str, Any]:
        roles = [role.value for role in self.roles]
        return {"kind": self.kind, **asdict(self), "roles": roles, "names": list(self.names)}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any] | None) -> "Geometry":
        if not saved:
            return cls()
        return cls(
            tuple(map(Role, saved["roles"])),
            tuple(saved["names"]),
            saved["degrees"],
            saved["absent"],
            float(saved["radius"]),
            saved["is_radius_assumed"],
            saved["length_unit"],
        )


def is_face(text: object) -> bool:
    """Whether it could name one in some geometry, as y-min and r-max do."""
    return bool(re.fullmatch("([xyzr]|theta|phi|lat|lon)-m(in|ax)", str(text)))


CARTESIAN = Geometry()
