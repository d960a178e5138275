"""The units that files and the user state, and the one unit that each quantity is read in."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from spider_dask.data.converted import Converted
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.units.registry import (
    LENGTH,
    SI,
    TEMPERATURE,
    TIME,
    conversion,
    meaning,
    read_unit,
    says_nothing,
)
from spider_dask.units.systems import are_consistent, base_units, in_system

Units = dict[str, str]


def with_units(sources: Sequence[Source], options: DataOptions) -> tuple[Source, ...]:
    """Return the sources in one consistent set of units, which their layouts state."""
    declared = options.units
    if isinstance(declared, str):
        return tuple(sources)
    _check_declared(sources[0], declared)
    notes: list[str] = []
    stored = [_stored_units(source, declared, notes) for source in sources]
    _share_among_runs(sources, stored, notes)
    if not any(stored):
        return tuple(Converted(each, {}, {}, notes) if notes else each for each in sources)
    wanted = _wanted_units(sources[0].layout, stored)
    for own in stored:
        wanted = _units_of_inputs(own, wanted, sources[0].layout) | wanted
    notes += _about_missing(sources[0].layout, wanted)
    return tuple(
        Converted(source, own, wanted, [*notes, *_about_options(own, wanted, options)])
        for source, own in zip(sources, stored, strict=True)
    )


def in_units_of_model(source: Source, data_units: Iterable[tuple[str, str]]) -> Source:
    """Return the source in the units that a model expects, or refuse.

    `data_units` are those of all of the model's relations.
    """
    layout = source.layout
    units: Units = {}
    for name, unit in data_units:
        if units.setdefault(name, unit) != unit:
            raise SpiderError(
                f"One relation has {name} in {units[name]} and another in {unit}; "
                "take them one at a time."
            )
    # A model from a plane may meet a third axis and component.
    for first, *others in (layout.space, *(field.components for field in layout.fields)):
        for name in others:
            if first in units and layout.units.get(name) == layout.units.get(first):
                units.setdefault(name, units[first])
    unstated = layout.converted_from.keys() - units.keys()
    if unstated & {*layout.axes} or (unstated and not units):
        raise SpiderError(
            f"The model states no units for {min(unstated)}, which is converted in {source.name}, "
            "so its coefficients may be meant for either numbers; find the model again in data "
            "with units, or say --units none to take the numbers as they are stored."
        )
    own = {n: u for each in (*source.inputs.values(), source) for n, u in each.layout.units.items()}
    for name in own.keys() & units.keys():
        if conversion(own[name], units[name]) is None:
            raise SpiderError(
                f"The model has {name} in {units[name]}, and {source.name} has it in {own[name]}, "
                "which cannot be converted; correct it with --units, or use another model."
            )
    wanted = {name: units.get(name, unit) for name, unit in own.items()}
    names = (*layout.axes, *layout.components)
    unsure = ", ".join(name for name in names if (name in own) != (name in units))
    note = f"Only one of the model and the data states units for {unsure}; they are taken to agree."
    return Converted(source, own, wanted, [note] if unsure else []) if own or unsure else source


def _quantities(source: Source) -> Iterator[tuple[str, Mapping[str, Sequence[str]], Source]]:
    """Each field and input: its name, what each component may be called, and its source."""
    for each in (source, *source.inputs.values()):
        for field in each.layout.fields:
            stored = each.stored_as.get(field.name, ())
            variables = stored if len(stored) == len(field.components) else stored[:1] * 9
            pairs = zip(field.components, (*variables, *field.components), strict=False)
            yield field.name, {name: (variable, name, field.name) for name, variable in pairs}, each


def _check_declared(source: Source, declared: Mapping[str, str]) -> None:
    known = [*source.layout.axes]
    known += [n for _, parts, _ in _quantities(source) for names in parts.values() for n in names]
    for name, text in declared.items():
        if name not in (*known, "t"):
            raise SpiderError(
                f"--units names {name}, which is no axis or field of {source.name}; "
                f"use {', '.join(dict.fromkeys(known))}."
            )
        if read_unit(text) is None and not says_nothing(text):
            raise SpiderError(
                f"--units gives {name} the unit {text!r}, which is not known; write it as in "
                "--units u=m/s, with 1 for a pure number."
            )


def _stored_units(source: Source, declared: Mapping[str, str], notes: list[str]) -> Units:
    """The units of the stored numbers, by axis and component. Adds to the `notes`."""

    def stated(name: str, aliases: Iterable[str], texts: Mapping[str, str]) -> str | None:
        text = next((declared[each] for each in aliases if each in declared), texts.get(name, ""))
        if not says_nothing(text) and read_unit(text) is None:
            notes.append(
                f"The unit {text!r} of {name} is not known, and is ignored; state it with "
                f"--units {name}=UNIT."
            )
        return read_unit(text)

    layout, texts = source.layout, source.stated_units
    axes = {axis: stated(axis, [axis], texts) for axis in layout.axes}
    lines = {
        a: axes[a]
        for a in layout.space
        if not (_is_other_than_length(axes[a]) or layout.geometry.is_angle(a))
    }
    units = {axis: unit for axis, unit in axes.items() if unit} | _completed(lines, source, notes)
    for name, parts, owner in _quantities(source):
        own = {part: stated(part, names, owner.stated_units) for part, names in parts.items()}
        first, *others = [*filter(None, own.values()), ""]
        if all(conversion(first, other) for other in others if other):
            units |= _completed(own, source, notes)
        else:
            listed = ", ".join(f"{part} in {unit}" for part, unit in own.items() if unit)
            notes.append(
                f"The components of {name} are not of one kind ({listed}), so terms that hold it "
                "may mean nothing; take them apart with --scalar, or correct them with --units."
            )
    is_counted = "t" in layout.axes and layout.frame_time and "t" not in {*units, *declared}
    if is_counted and (time := base_units(_of_fields(layout, units)).get(TIME)):
        units["t"] = time
    return units


def _is_other_than_length(unit: str | None) -> bool:
    return unit is not None and meaning(unit).dimensions != {LENGTH: 1}


def _is_kinematic(unit: str) -> bool:
    return meaning(unit).dimensions.keys() <= {LENGTH, TIME}


def _of_fields(layout: Layout, units: Units) -> list[str]:
    return [units[name] for name in layout.components if name in units]


def _completed(alike: Mapping[str, str | None], source: Source, notes: list[str]) -> Units:
    """Axes or components that state no unit take that of the others."""
    known = {name: unit for name, unit in alike.items() if unit}
    lacking = [name for name in alike if name not in known]
    if not (known and lacking):
        return known
    unit = _only_unit(known.values(), f"{lacking[0]} in {source.name}", lacking[0])
    notes.append(
        f"No unit is stated for {', '.join(lacking)}; that of {', '.join(known)} is taken ({unit})."
    )
    return known | dict.fromkeys(lacking, unit)


def _only_unit(units: Iterable[str], subject: str, name: str) -> str:
    unit, *others = sorted(set(units))
    if others:
        raise SpiderError(
            f"{subject} has no unit, and could be in {unit} or {others[0]}; state it in the file "
            f"or with --units {name}=UNIT."
        )
    return unit


def _share_among_runs(sources: Sequence[Source], stored: Sequence[Units], notes: list[str]) -> None:
    """Refuse runs whose units cannot be compared, and fill in those that some runs lack."""
    layout = sources[0].layout
    for name in (*layout.axes, *layout.components):
        pairs = list(zip(sources, stored, strict=True))
        known = {own[name]: source.name for source, own in pairs if name in own}
        require_comparable(name, known)
        if known and (lacking := [source.name for source, own in pairs if name not in own]):
            unit = _only_unit(known, f"{name} in {lacking[0]}", name)
            notes.append(f"{lacking[0]} states no unit for {name}; it is taken to be {unit}.")
            for own in stored:
                own[name] = unit


def require_comparable(name: str, origins: Mapping[str, str]) -> None:
    """`origins` gives, for each unit that `name` has, a file in which it has it."""
    first, *others = [*origins, ""]
    for other in filter(None, others):
        if conversion(first, other) is None:
            raise SpiderError(
                f"{name} is in {first} in {origins[first]} and in {other} in {origins[other]}, "
                "which cannot be converted; use them in separate runs, or state the unit of both "
                f"with --units {name}=UNIT."
            )


def _wanted_units(layout: Layout, stored: Sequence[Units]) -> Units:
    """The stored units if they are consistent, and else SI units."""
    first = {n: stored[0][n] for n in (*layout.axes, *layout.components) if n in stored[0]}
    every = [own[name] for own in stored for name in first]
    # Times without a unit cannot be converted, so they fix the unit of time.
    clock = first.get("t") or base_units(_of_fields(layout, first)).get(TIME, "s")
    system = SI if "t" in first or "t" not in layout.axes else SI | {TIME: clock}
    wanted = first
    if not are_consistent([*every, clock]):
        wanted = {n: in_system(u, system if _is_kinematic(u) else SI) for n, u in first.items()}
    # Celsius stays, unless some temperature counts from another zero.
    scales = {unit for unit in every if meaning(unit).dimensions == {TEMPERATURE: 1}}
    for name in (name for name, unit in first.items() if unit in scales):
        wanted = wanted | {name: first[name] if len(scales) == 1 else SI[TEMPERATURE]}
    return wanted | {
        n: wanted[f.components[0]] for f in layout.fields for n in f.components if n in wanted
    }


def _units_of_inputs(stored: Units, wanted: Units, layout: Layout) -> Units:
    """Inputs have no say in the choice, and follow the lengths and times of the axes."""
    system = SI | base_units(wanted[axis] for axis in layout.axes if axis in wanted)
    units = {}
    for name, unit in stored.items():
        dimensions = meaning(unit).dimensions
        alike = [each for each in wanted.values() if dimensions and conversion(unit, each)]
        units[name] = (
            alike[0] if alike else in_system(unit, system) if _is_kinematic(unit) else unit
        )
    return units


def _about_missing(layout: Layout, units: Units) -> Iterator[str]:
    geometry = layout.geometry
    lacking = [geometry.name(a) for a in layout.axes if not (a in units or geometry.is_angle(a))]
    if lacking and any(meaning(unit).dimensions for unit in _of_fields(layout, units)):
        yield (
            f"No unit is stated for {', '.join(lacking)}, so some coefficients have none; state "
            f"it as in --units {lacking[0]}={'s' if lacking[0] == 't' else 'm'}."
        )
    lengths = [n for n, unit in units.items() if LENGTH in meaning(unit).dimensions]
    pixels = [n for n, unit in units.items() if "px" in meaning(unit).dimensions]
    if lengths and pixels:
        yield (
            f"{pixels[0]} is in {units[pixels[0]]} and {lengths[0]} in {units[lengths[0]]}. Pixels "
            "cannot be converted, so the coefficients include their size."
        )


def _about_options(stored: Units, wanted: Units, options: DataOptions) -> Iterator[str]:
    """A correction is typed in the file's units, which may not be those of the result."""
    corrections = [("--grid-velocity", a, "t", v) for a, v in options.grid_velocity.items()]
    for name, slopes in options.mean_gradient.items():
        corrections += [("--mean-gradient", name, axis, v) for axis, v in slopes.items()]
    for option, above, below, value in corrections:
        if value and any(stored.get(name) != wanted.get(name) for name in (above, below)):
            units = [stored.get(name, f"unit of {name}") for name in (above, below)]
            yield f"{option} is read in the file's own units, as {value:g} {' per '.join(units)}."
