"""From a layout and the settings to the symbols that terms are written in."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations

from spider_dask.data.source import Field, Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.noise.detect import DetectedNoise
from spider_dask.noise.functions import Function
from spider_dask.settings import Settings
from spider_dask.terms.closures import closure_library
from spider_dask.terms.factors import words_in
from spider_dask.terms.frame import Frame, frame_of
from spider_dask.terms.moving_frame import in_stored_fields
from spider_dask.terms.parse import with_functions
from spider_dask.terms.polynomial import Jet, Polynomial
from spider_dask.terms.term import Library, Symbol, Vocabulary


def given_names(source: Source, settings: Settings) -> list[str]:
    """Those that --given lists, and the inputs and coordinates that typed terms hold."""
    geometry = source.layout.geometry
    # The radius, and the sine and cosine of a latitude, ride on the weights.
    of_latitude = rf"\b(sin|cos)\s*\(\s*(lat|{geometry.name(geometry.polar)})\s*\)"
    texts = [*settings.typed_terms, *settings.functions]
    words = words_in(re.sub(of_latitude, "", text) if geometry.polar else text for text in texts)
    axes = [geometry.name(axis) for axis in source.layout.axes if axis != geometry.radial]
    # A vector may be written with indices, as in f_i.
    stems = [stem for word in words for stem in (word, word.rpartition("_")[0])]
    typed = [stem for stem in stems if stem in (*source.inputs, *axes)]
    typed += [word for word in words if word in source.layout.width_symbols]
    return list(dict.fromkeys([*settings.given, *typed, *subgrid_fields(source.layout)]))


def given_to_all(sources: Sequence[Source], settings: Settings) -> list[str]:
    """With the filter's widths, if one closure is sought for data with several filters."""
    first, names = sources[0].layout, given_names(sources[0], settings)
    filters = [each.layout.filter for each in sources]
    if settings.explain not in subgrid_fields(first) or len(set(map(str, filters))) == 1:
        return names
    axes = [axis for axis in first.axes if any(own and axis in own.widths for own in filters)]
    return list(dict.fromkeys([*names, "Delta", *(f"Delta_{axis}" for axis in axes)]))


def subgrid_fields(layout: Layout) -> dict[str, str]:
    """In filtered data: the stress and each flux that is present, with the field it carries."""
    names = {field.name for field in layout.fields}
    subgrid = layout.filter.subgrid if layout.filter else {}
    return {name: carried for name, carried in subgrid.items() if {name, carried, "u"} <= names}


def added_terms(layout: Layout, settings: Settings) -> tuple[str, ...]:
    """Those typed, and the divergence of each subgrid field, which filtered equations hold."""
    subgrid = subgrid_fields(layout)
    typed = settings.terms if settings.explain in subgrid else settings.typed_terms
    if settings.library == "none" or settings.symmetry == "scalars":
        return tuple(typed)
    return (*typed, *(f"{'div' if layout.space[1:] else 'dx'} {name}" for name in subgrid))


def closure_libraries(layout: Layout, settings: Settings, vocabulary: Vocabulary) -> list[Library]:
    """That of the subgrid field that is to be explained, if there is one."""
    subgrid, name = subgrid_fields(layout), settings.explain
    if layout.filter is None or name is None or name not in subgrid:
        return []
    return [closure_library(name, subgrid[name], layout.filter.widths, vocabulary)]


def vocabulary_of(layout: Layout, settings: Settings, given: Sequence[str]) -> Vocabulary:
    symbols = [
        symbol
        for field in layout.fields
        for symbol in _symbols(field, layout, field.name in given, settings.symmetry == "scalars")
    ]
    if all(symbol.is_given for symbol in symbols):
        raise SpiderError("Every field is --given, so none needs an equation; leave one out of it.")
    isotropic = settings.symmetry != "none"
    if not isotropic and layout.geometry.is_curved:
        raise SpiderError(
            "--symmetry none would leave out the terms that curved coordinates add to each "
            "component; name the directions that matter instead, as in --direction "
            f"{','.join(layout.geometry.names)}."
        )
    plain = Vocabulary(
        tuple(symbols),
        layout.directions,
        "t" in layout.axes,
        isotropic=isotropic,
        geometry=layout.geometry,
    )
    return with_functions(plain, [*settings.functions, *settings.typed_terms])


def _symbols(field: Field, layout: Layout, is_given: bool, as_scalars: bool) -> Iterator[Symbol]:
    numbers = tuple(map(layout.components.index, field.components))
    if field.rank == 2 and field.name in subgrid_fields(layout):
        side = len(layout.directions)
        numbers = tuple(
            numbers[min(i, j) * side + max(i, j)] for i in range(side) for j in range(side)
        )
    # What stands still on a moving grid changes in time.
    moves = any(speed and axis not in field.lacks for axis, speed in layout.grid_velocity.items())
    lacks = field.lacks.replace("t", "") if moves else field.lacks
    if as_scalars and field.rank:
        for number, name in ((n, layout.components[n]) for n in dict.fromkeys(numbers)):
            yield Symbol(name, 0, (number,), is_given=is_given, lacks=lacks)
    else:
        yield Symbol(field.name, field.rank, numbers, field.is_complex, is_given, lacks)


def in_stored_values(
    layout: Layout, polynomial: Polynomial, frame: Frame | None = None
) -> Polynomial:
    """From a polynomial in the true fields to one in the stored values and the grid's derivatives.

    By default the `frame` is that in which the layout's tensors are what they seem.
    """
    if frame is None:
        tensors = (each for each in layout.fields if each.rank)
        numbered = (
            (each.rank, tuple(map(layout.components.index, each.components))) for each in tensors
        )
        frame = frame_of(layout.geometry, layout.directions, tuple(numbered))
    numbers = {each.name: layout.components.index(each.components[0]) for each in layout.fields}
    gradients = {numbers[name]: each for name, each in layout.mean_gradients.items()}
    return frame.on_grid(in_stored_fields(polynomial, layout.grid_velocity, gradients))


def functions_of(
    vocabulary: Vocabulary, libraries: Sequence[Library], layout: Layout
) -> tuple[Function, ...]:
    """The components to compute: the vocabulary's, then the slopes that their bias calls for."""
    stored = partial(in_stored_values, layout, frame=vocabulary.frame)
    symbols = [
        replace(s, formula=s.formula and s.formula.changed(stored)) for s in vocabulary.symbols
    ]
    vocabulary = replace(vocabulary, symbols=tuple(symbols))
    functions = {
        s.components[0]: Function(s.name, s.function, s.argument, formula=s.formula)
        for s in symbols
        if s.function
    }
    terms = (term.on_grid for library in libraries for term in library.terms) if functions else ()
    products = {tuple(jet.component for jet in m) for term in terms for _, m in term.vector}
    slopes = {
        (own, jet)
        for product in products
        for own, other in permutations(product, 2)
        if own in functions
        for jet in vocabulary.jets_behind(Jet(own))
        if any(jet.component == each.component for each in vocabulary.jets_behind(Jet(other)))
    }
    return (
        *functions.values(),
        *(functions[n]._replace(slope=by, slope_orders=at) for n, (by, at) in sorted(slopes)),
    )


def about_noisy_functions(vocabulary: Vocabulary, noise: DetectedNoise) -> Iterator[str]:
    """A warning for each function of derivatives of noisy fields, whose bias partly remains."""
    for symbol in vocabulary.symbols if noise.quiet_axes else ():
        behind = vocabulary.jets_behind(Jet(symbol.components[0]))
        if any(any(jet.orders) for jet in behind) and not symbol.is_given:
            left = "removed only while that noise is small beside them"
            yield (
                f"{symbol.name} is a function of derivatives, which amplify the noise. Its bias is "
                f"{left if noise.kind == 'white' else 'not removed, since the noise is correlated'}"
                ", so the coefficients of a relation that holds it may be off by more than their "
                "uncertainties."
            )
