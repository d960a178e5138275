"""Recognising tensor fields among variables, by the user's word or by their names."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spider_dask.data.attributes import COMPLEX_PARTS, StoreAttributes, component_labels
from spider_dask.data.contents import find_name, require_name
from spider_dask.data.infer.dimensions import by_index
from spider_dask.data.infer.gridded_file import GriddedVariable
from spider_dask.data.names import direction_called
from spider_dask.data.options import RESERVED_NAMES, AsciiNames, DataOptions, named_fields
from spider_dask.errors import SpiderError
from spider_dask.geometry import CARTESIAN, Geometry, Role

_OPTION = ("--scalar", "--vector", "--tensor")
_VELOCITY_NAMES = ("u", "velocity", "vel", "v", "uvw", "uv")
# What a name holds for the eastward component, and in its place for the northward and upward ones.
_COMPASS = (("^u", "v", "w"), ("eastward", "northward", "upward"), ("x$", "y", "z"))
_SCALAR_NAMES = {"p": ("p", "pressure", "pres", "press"), "u": ("u", "usol", "uu")}

# A variable, and an index along its component dimensions.
StoredComponent = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class FoundField:
    name: str
    # By component: "" for a scalar, "x" for a vector, "xy" for rank 2; or COMPLEX_PARTS.
    parts: Mapping[str, StoredComponent]

    @property
    def is_complex(self) -> bool:
        return tuple(self.parts) == COMPLEX_PARTS

    @property
    def rank(self) -> int:
        return 0 if self.is_complex else len(next(iter(self.parts)))


def is_pressure(name: str) -> bool:
    return name.lower() in _SCALAR_NAMES["p"]


def find_fields(
    origin: str,
    variables: Mapping[str, GriddedVariable],
    space: str,
    recorded: StoreAttributes,
    options: DataOptions,
    geometry: Geometry = CARTESIAN,
) -> list[FoundField]:
    finder = _Finder(origin, variables, space, recorded, isinstance(options, AsciiNames), geometry)
    return [finder.chosen(*each) for each in named_fields(options)] or finder.recognised()


@dataclass(frozen=True)
class _Finder:
    origin: str
    variables: Mapping[str, GriddedVariable]
    space: str
    recorded: StoreAttributes
    is_ascii: bool
    geometry: Geometry

    def chosen(self, name: str, rank: int, wanted: tuple[str, ...]) -> FoundField:
        if len(wanted) == 1:
            found = find_name(wanted[0], self.variables)
            if found and len(self.variables[found].components) == rank:
                return FoundField(name, self._along_dimensions(found))
            if not found or (rank and len(self.space) > 1):
                for each in self.recognised():
                    if (each.name, each.rank) == (wanted[0], rank):
                        return replace(each, name=name)
        names = [require_name(each, self.variables, self.origin) for each in wanted]
        if not any(self.variables[each].components for each in names):
            on_grid = [axis for axis in self.space if axis not in self.geometry.absent]
            for axes in (self.space, "xyz", on_grid):
                labels = component_labels(axes, rank)
                if len(labels) == len(names):
                    return FoundField(
                        name, {c: (n, ()) for c, n in zip(labels, names, strict=True)}
                    )
        raise SpiderError(
            f"{_OPTION[rank]} {name}={','.join(wanted)} does not give the "
            f"{len(self.space) ** rank} component(s) that it needs in {self._listed}; "
            "list one variable for each, or a single variable that holds them all."
        )

    def recognised(self) -> list[FoundField]:
        in_store = [
            FoundField(name, parts)
            for name, listed in self.recorded.fields.items()
            if (parts := {c: (n, ()) for c, n in listed.items() if n in self.variables})
            and (len(parts) > 1 or len(listed) == 1)
        ]
        rest = [name for name in self.variables if name not in _variables_of(in_store)]
        plain = [name for name in rest if not self.variables[name].components]
        tensors = [self._with_dimensions(name) for name in rest if name not in plain]
        groupings = (self._by_suffix, self._by_letter) if len(self.space) > 1 else ()
        if self.geometry.is_curved:
            groupings = (self._by_direction, self._by_compass)
        for grouping in groupings:
            tensors += list(grouping([n for n in plain if n not in _variables_of(tensors)]))
        grouped = _variables_of(tensors)
        tensors += [FoundField(name, {"": (name, ())}) for name in plain if name not in grouped]
        taken = [each.name for each in in_store]
        return in_store + _conventionally_named(tensors, taken, self.is_ascii)

    def _with_dimensions(self, name: str) -> FoundField:
        placed = self.variables[name]
        telling = _VELOCITY_NAMES if placed.is_tensor is None else ("velocity", "vel")
        if not placed.is_tensor and (name.lower() not in telling or len(self.space) == 1):
            raise SpiderError(
                f"{name} in {self.origin} has a dimension of length {placed.components[0][0]} "
                f"besides the grid's; say {_OPTION[len(placed.components)]} {name}={name} if it "
                f"holds components, name it with --runs if it counts runs, or {by_index(name)}."
            )
        return FoundField(name, self._along_dimensions(name))

    def _along_dimensions(self, name: str) -> dict[str, StoredComponent]:
        components = self.variables[name].components
        if Role.COLATITUDE in self.geometry.roles and not all(label for _, label in components):
            raise SpiderError(
                f"Solvers order spherical components in different ways, and {self.origin} does "
                f"not label those of {name}; list them in the order {self._listed}, as in "
                f"--vector {name}={','.join(f'{name}:{k}' for k in range(len(self.space)))}."
            )
        axes = [
            labels or (self.space if length == len(self.space) else "xyz"[:length])
            for length, labels in components
        ]
        return {
            "".join(labels[at] for labels, at in zip(axes, index, strict=True)): (name, index)
            for index in np.ndindex(*(length for length, _ in components))
        }

    def _by_suffix(self, names: Sequence[str]) -> Iterator[FoundField]:
        """Names such as ux, Velocity_X, u1, Velocity u and S_xy."""
        families: dict[tuple[str, int], dict[str, StoredComponent]] = {}
        for name in names:
            if found := re.fullmatch(r"(.+?)[_. -]?([xyz]{1,2})", name, re.IGNORECASE):
                stem, label = found[1], found[2].lower()
            elif found := re.fullmatch(r"(u|vel|velocity)_?([123])", name, re.IGNORECASE):
                stem, label = found[1], "xyz"[int(found[2]) - 1]
            elif found := re.fullmatch(r"(velocity)[_ ]([uvw])", name, re.IGNORECASE):
                stem, label = found[1], "xyz"["uvw".index(found[2].lower())]
            else:
                continue
            # Beside a variable u, u_x is its derivative.
            if stem not in self.variables:
                families.setdefault((stem, len(label)), {})[label] = (name, ())
        for (stem, _), parts in families.items():
            if len(parts) > 1:
                mirrored = {label[::-1]: part for label, part in parts.items()}
                yield FoundField(stem, mirrored | parts)

    @property
    def _listed(self) -> str:
        return ", ".join(map(self.geometry.name, self.space))

    def _by_direction(self, names: Sequence[str]) -> Iterator[FoundField]:
        """Names such as u_r, vtheta and S_rphi, on a curved grid."""
        families: dict[tuple[str, int], dict[str, StoredComponent]] = {}
        for name in names:
            for stem, label in _curved_readings(name, self.geometry):
                if stem not in self.variables:
                    families.setdefault((stem, len(label)), {})[label] = (name, ())
        fewest, taken = min(2, len(self.space) - len(self.geometry.absent)), set[StoredComponent]()
        for (stem, _), parts in sorted(families.items(), key=lambda family: -len(family[1])):
            # A single name is evidence only with its underscore.
            is_plain = len(parts) > 1 or all(n.startswith(f"{stem}_") for n, _ in parts.values())
            if len(parts) >= fewest and is_plain and taken.isdisjoint(parts.values()):
                taken.update(parts.values())
                yield FoundField(stem, {label[::-1]: p for label, p in parts.items()} | parts)

    def _by_compass(self, names: Sequence[str]) -> Iterator[FoundField]:
        """Names such as u and v, u10 and v10, or eastward_wind and northward_wind."""
        is_map = Role.LATITUDE in self.geometry.roles
        for name in names:
            for east, north, up in _COMPASS:
                own = (re.sub(f"(?i){east}", each, name, count=1) for each in (north, up))
                found = [name, *(find_name(each, names) for each in own)]
                if found[1] in (None, name) or not (is_map or len(name) == 1 or east == "x$"):
                    continue
                if not is_map or (east == "x$" and found[2]):
                    raise SpiderError(
                        f"{name} and {found[1]} in {self.origin} could be Cartesian components, "
                        f"which cannot be used here; if they lie along {self._listed}, list them "
                        "in that order with --vector u=..., or else take them with --scalar."
                    )
                parts = zip("xyz", found, strict=True)
                stem = name[:-1].rstrip("_") if east == "x$" else name
                is_wind = east != "x$" and not ("u" in self.variables and name != "u")
                yield FoundField("u" if is_wind else stem, {a: (n, ()) for a, n in parts if n})

    def _by_letter(self, names: Sequence[str]) -> Iterator[FoundField]:
        found = {axis: find_name(letter, names) for axis, letter in zip("xyz", "uvw", strict=True)}
        parts: dict[str, StoredComponent] = {
            axis: (name, ()) for axis, name in found.items() if name
        }
        if len(parts) > 1:
            yield FoundField("u", parts)


def _curved_readings(name: str, geometry: Geometry) -> Iterator[tuple[str, str]]:
    """Each way to read it as a stem and the slots of one or two directions."""
    for cut in range(1, len(name)):
        stem, suffix = name[:cut].rstrip("_.- "), name[cut:]
        splits = [(suffix,), *((suffix[:k].rstrip("_"), suffix[k:]) for k in range(1, len(suffix)))]
        for words in splits:
            slots = [direction_called(geometry, word) for word in words]
            if stem and all(slots):
                yield stem, "".join(filter(None, slots))


def _variables_of(tensors: Sequence[FoundField]) -> set[str]:
    return {variable for each in tensors for variable, _ in each.parts.values()}


def _conventionally_named(
    tensors: list[FoundField], taken: list[str], is_ascii: bool
) -> list[FoundField]:
    """Call the velocity u and the pressure p, and make every name usable and distinct."""
    renamed: dict[int, str] = {}
    for name, rank, aliases in (
        ("u", 1, _VELOCITY_NAMES),
        *((name, 0, aliases) for name, aliases in _SCALAR_NAMES.items()),
    ):
        if name not in [*taken, *renamed.values(), *(each.name for each in tensors)]:
            alike = [
                at for at, t in enumerate(tensors) if t.rank == rank and t.name.lower() in aliases
            ]
            if len(alike) == 1:
                renamed[alike[0]] = name
    named = []
    for at, each in enumerate(tensors):
        name = renamed.get(at, each.name)
        # NFKC joins accents to their letters, and makes digits of subscripts.
        name = name if is_ascii else unicodedata.normalize("NFKC", name)
        name = re.sub(r"\W+", "_", name, flags=re.ASCII * is_ascii).strip("_")
        name = unused_name(name if name[:1].isalpha() else f"f{name}", taken)
        taken = [*taken, name]
        named.append(replace(each, name=name))
    return named


def unused_name(name: str, taken: Sequence[str]) -> str:
    while name in taken or name in RESERVED_NAMES:
        name += "_"
    return name
