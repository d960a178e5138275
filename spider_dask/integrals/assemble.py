"""From the tasks' sums to Q: rows without holes, columns by library, each over its scale."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.grid import AXES, Floats, Integers, Wall
from spider_dask.integrals.execute import Totals
from spider_dask.integrals.passes import Pass
from spider_dask.integrals.scales import Scales
from spider_dask.integrals.setup import Setup
from spider_dask.noise.detect import DetectedNoise
from spider_dask.noise.functions import UndefinedError
from spider_dask.qmatrix import QMatrix, RowGeometry, Table
from spider_dask.terms.polynomial import Jet
from spider_dask.terms.term import Library
from spider_dask.weak.moments import mean_square, pooled

_MOST_NAMED = 20
_MOST_NOISE_IN_DERIVATIVES = 0.2


@dataclass(frozen=True, eq=False)
class PassIntegrals:
    """The integrals of one pass, on the subdomains that touch no hole."""

    rows: RowGeometry
    # (row, output), in the order that `Pass` gives.
    outputs: Table
    dropped: int


def assemble_q(
    setup: Setup,
    passes: Sequence[tuple[Pass, Totals]],
    noise: DetectedNoise,
    warnings: Sequence[str],
) -> QMatrix:
    """The bulk is the first of `passes`."""
    bulk, bulk_totals = passes[0]
    scales = Scales(bulk_totals, setup.vocabulary, setup.layout)
    variances = noise_variances(bulk_totals, noise)
    _require_signal_in_derivatives(setup, bulk_totals, variances, noise)
    integrals: dict[Wall | None, PassIntegrals] = {}
    libraries: list[Library] = []
    tables, warnings = {}, list(warnings)
    for each, totals in passes:
        if each.wall and not totals.whole.any():
            warnings.append(f"All {each} touch holes, so that wall is left out.")
            continue
        integrals[each.wall] = own = pass_integrals(each, totals, variances)
        warnings += _shortened(sorted(totals.damage))
        if own.dropped:
            warnings.append(f"{own.dropped} of {each} touch holes and were dropped.")
        libraries += each.libraries
        for library, table in library_tables(each, own.outputs):
            tables[library.name] = table.divided_by(scales.of(library))
    variables = (*setup.layout.components, *(f.name for f in setup.functions if f.slope is None))
    levels = np.sqrt(variances[np.unique(bulk.sample.sources)].mean(axis=0))
    first_jet = -1 - len(bulk.jets)
    return QMatrix(
        settings=setup.settings,
        vocabulary=setup.vocabulary,
        variables=variables,
        libraries=tuple(libraries),
        tables=tables,
        scales={library.name: scales.of(library) for library in libraries},
        rows={wall: own.rows for wall, own in integrals.items()},
        jets=bulk.jets,
        jet_table=integrals[None].outputs.map(lambda outputs: outputs[:, first_jet:-1].copy()),
        spreads=scales.spreads[: len(variables)],
        noise_kind=noise.kind,
        noise_levels=levels[: len(variables)],
        noise_correlations=noise.correlations if noise.quiet_axes else None,
        dropped=sum(own.dropped for own in integrals.values()),
        warnings=tuple(dict.fromkeys(warnings)),
        units=setup.layout.units,
        field_scales=scales.by_component,
    )


def _require_signal_in_derivatives(
    setup: Setup, totals: Totals, variances: Floats, noise: DetectedNoise
) -> None:
    """No correction can mend a function of derivatives that are mostly noise."""
    coords = setup.layout.coords
    slopes = mean_square(pooled(totals.moments)[:, 1 : 1 + len(coords)])
    # What the survey's three-point differences make of white noise.
    gains = [np.mean(0.5 / np.gradient(points) ** 2) for points in coords.values()]
    spurious = np.outer(variances.max(axis=0), gains) * (noise.kind == "white")
    areas = np.square([setup.layout.geometry.typical_scale(axis, coords) for axis in coords])
    slopes, spurious = slopes / areas, spurious / areas
    for symbol in setup.vocabulary.symbols:
        behind = setup.vocabulary.jets_behind(Jet(symbol.components[0]))
        used = np.zeros(slopes.shape, bool)
        for number, orders in behind:
            used[number] |= [orders[AXES.index(axis)] > 0 for axis in coords]
        if spurious[used].sum() > _MOST_NOISE_IN_DERIVATIVES * slopes[used].sum():
            raise UndefinedError(
                f"{symbol.name} cannot be measured, because noise makes up "
                f"{min(spurious[used].sum() / slopes[used].sum(), 1):.0%} of the mean square of "
                "the derivatives in it; leave it out, or smooth the data first."
            )


def with_half_grid(
    q: QMatrix, again: Pass, totals: Totals, subdomains: Integers, variances: Floats
) -> QMatrix:
    """Add by how much the pass `again`, over these `subdomains` of `q`, differs from it."""
    rows = np.isin(q.rows[None].subdomain, subdomains)
    changes = {
        library.name: table.values / q.scales[library.name] - q.tables[library.name].values[:, rows]
        for library, table in library_tables(
            again, pass_integrals(again, totals, variances).outputs
        )
    }
    return replace(q, half_grid_changes=changes)


def noise_variances(totals: Totals, noise: DetectedNoise) -> Floats:
    """(source, component), from the main pass's own survey."""
    if not noise.quiet_axes:
        return np.zeros(totals.moments.shape[:2])
    # Inputs count as exact, and the noise of a function follows from its argument's.
    shares = np.zeros(totals.moments.shape[1])
    shares[: len(noise.shares_of_roughness)] = noise.shares_of_roughness
    return np.asarray(mean_square(totals.moments[:, :, -1]) * shares)


def pass_integrals(each: Pass, totals: Totals, variances: Floats) -> PassIntegrals:
    job, sample = each.job, each.sample
    whole = np.flatnonzero(totals.whole)
    if not len(whole):
        raise SpiderError(
            f"All {each} touch missing values; "
            "use a smaller --size and --beta, or a --region without holes."
        )
    sources = sample.sources[sample.tile[whole]]
    # (subdomain, variant, output)
    outputs = np.empty((len(whole), len(job.variants), job.program.assembly[()].shape[1]))
    for source in np.unique(sources):
        own = sources == source
        features = totals.features[whole[own]].reshape(-1, job.program.features)
        values = job.program.outputs(features, variances[source])
        outputs[own] = values.reshape(-1, *outputs.shape[1:])

    factors = [[job.factors[axis][k] for axis, k in enumerate(v)] for v in job.variants.tolist()]
    is_twin = np.array([any(factor.alternating for factor in variant) for variant in factors])
    degrees = np.array([[factor.degree for factor in variant] for variant in factors])[~is_twin]
    values, twin = (outputs[:, kind].reshape(-1, outputs.shape[-1]) for kind in (~is_twin, is_twin))
    rows = _row_geometry(each, whole, degrees, ones=values[:, -1].copy())
    return PassIntegrals(rows, Table(values, twin if twin.size else None), len(sample) - len(whole))


def library_tables(each: Pass, outputs: Table) -> Iterator[tuple[Library, Table]]:
    """Each library's columns of `outputs`, as (component, row, term) in the data's units."""
    start = 0
    for library in each.libraries:
        shape = (len(library.indices), len(library.terms))
        yield library, outputs.map(partial(_by_component, start=start, shape=shape))
        start += prod(shape)


def _by_component(outputs: Floats, start: int, shape: tuple[int, int]) -> Floats:
    columns = outputs[:, start : start + prod(shape)].reshape(len(outputs), *shape)
    return np.ascontiguousarray(columns.swapaxes(0, 1))


def _row_geometry(each: Pass, kept: Integers, degrees: Integers, ones: Floats) -> RowGeometry:
    """Each of the subdomains `kept` has one row for each of the Legendre `degrees`."""
    sample, size = each.sample, np.array(each.sample.size)
    subdomain = np.repeat(np.arange(len(kept)), len(degrees))
    tile, corners = sample.tile[kept][subdomain], sample.corners[kept][subdomain]
    source = sample.sources[tile]
    lower, upper = np.empty((2, *corners.shape))
    for number in np.unique(source):
        own = source == number
        for axis, points in enumerate(each.job.coords[number]):
            lower[own, axis] = points[corners[own, axis]]
            upper[own, axis] = points[corners[own, axis] + size[axis] - 1]
    return RowGeometry(
        size=size,
        subdomain=subdomain,
        source=source,
        tile=tile,
        corners=corners,
        degrees=np.tile(degrees, (len(kept), 1)),
        lower=lower,
        upper=upper,
        ones=ones,
        geometry=each.job.program.geometry,
    )


def _shortened(damage: list[str]) -> list[str]:
    if len(damage) <= _MOST_NAMED:
        return damage
    return [*damage[:_MOST_NAMED], f"And {len(damage) - _MOST_NAMED} more places are damaged."]
