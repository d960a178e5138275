"""Q: all that one reading of the data yields, and enough to find the laws without the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES, Floats, Integers, Wall
from spider_dask.settings import Settings
from spider_dask.terms.parts import Part
from spider_dask.terms.polynomial import Jet
from spider_dask.terms.term import Library, Vocabulary

if TYPE_CHECKING:
    import xarray as xr

_NEARLY_CONSTANT = 1e-6


@dataclass(frozen=True, eq=False)
class RowGeometry:
    """Where the rows of one pass lie; two-dimensional arrays are (row, axis of AXES)."""

    size: Integers
    subdomain: Integers
    source: Integers
    tile: Integers
    corners: Integers
    degrees: Integers
    # The subdomain's ends, in the data's coordinates.
    lower: Floats
    upper: Floats
    # The integral of 1.
    ones: Floats
    geometry: Geometry = CARTESIAN

    @property
    def lengths(self) -> Floats:
        """The sides as lengths and times. An axis that the grid lacks counts as 2 units long."""
        sides = np.where(self.size > 1, self.upper - self.lower, 2.0)
        centres = dict(zip(AXES, (self.lower + self.upper).T / 2, strict=True))
        for side, axis in zip(sides.T, AXES, strict=True):
            side *= self.geometry.scale_factor(axis, centres)
        return sides

    def take(self, rows: Integers) -> "RowGeometry":
        own = {
            name: value[rows]
            for name, value in vars(self).items()
            if name not in ("size", "geometry")
        }
        return replace(self, **own)


@dataclass(frozen=True, eq=False)
class Table:
    """Weighted means over subdomains, and their noise twin; the last axis runs over columns."""

    values: Floats
    twin: Floats | None = None

    def map(self, change: Callable[[Floats], Floats]) -> "Table":
        """With the same change made to the values and to their twin."""
        return Table(change(self.values), None if self.twin is None else change(self.twin))

    def divided_by(self, scales: Floats) -> "Table":
        return self.map(lambda columns: columns / scales)


@dataclass(frozen=True, eq=False)
class FurtherColumns:
    """Columns of the bulk that no library holds, such as a solver's error, in the data's units.

    They are integrated when selection first asks for them, and are then saved with Q.
    """

    known: dict[Part, Table] = field(default_factory=dict)
    # None once the data is out of reach.
    integrate: Callable[[Sequence[Part]], Table | None] | None = None

    def offers(self, part: Part) -> bool:
        """False if the data is out of reach, and the column was not saved."""
        return bool(self.integrate) or part in self.known

    def of(self, parts: Sequence[Part]) -> Table | None:
        """The (row, part) table, or None if some of it is unknown and cannot be integrated."""
        if missing := sorted(set(parts) - self.known.keys()):
            if not (self.integrate and (table := self.integrate(missing))):
                return None
            for number, part in enumerate(missing):
                self.known[part] = table.map(partial(np.take, indices=number, axis=1))
        columns = [self.known[part] for part in parts]
        twins = [each.twin for each in columns if each.twin is not None]
        values = np.array([each.values for each in columns]).T
        return Table(values, np.array(twins).T if twins else None)

    def on_rows(self, rows: Integers) -> "FurtherColumns":
        def integrate(parts: Sequence[Part]) -> Table | None:
            table = self.of(parts)
            return table and table.map(lambda columns: columns[rows])

        return FurtherColumns(integrate=integrate)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A plane of one component, for pictures; `values` is (vertical, horizontal)."""

    variable: str
    horizontal: str
    vertical: str
    across: Floats
    up: Floats
    values: Floats


@dataclass(frozen=True)
class Trial:
    """A library that was tried on the way."""

    # As they are typed on the command line.
    options: str
    terms: int
    # The fields that it left without an equation that holds.
    lacking: tuple[str, ...]


@dataclass(frozen=True)
class Growth:
    """How the library grew to what it is."""

    trials: tuple[Trial, ...]
    # What the search added to the user's options.
    options: str = ""


@dataclass(frozen=True, eq=False)
class QMatrix:
    """The weak form of every term on every subdomain, with what is needed to judge it."""

    settings: Settings
    vocabulary: Vocabulary
    # The names of the components, by number.
    variables: tuple[str, ...]
    libraries: tuple[Library, ...]
    # By library: (component, row, term) over `scales`.
    tables: Mapping[str, Table]
    scales: Mapping[str, Floats]
    # By wall, and under None for the bulk.
    rows: Mapping[Wall | None, RowGeometry]
    # (row, jet) in the bulk, in the data's units.
    jets: tuple[Jet, ...]
    jet_table: Table
    # By component.
    spreads: Floats
    noise_kind: str
    noise_levels: Floats
    dropped: int
    warnings: tuple[str, ...]
    seconds: float = 0.0
    snapshot: Snapshot | None = None
    # By bulk library: how some rows of its table change if every second point is left out.
    half_grid_changes: Mapping[str, Floats] = field(default_factory=dict)
    growth: Growth | None = None
    # The terms of other libraries that were tried before this one. Every test pays for them.
    terms_tried: int = 0
    # Between neighbours along each of AXES, if the noise is independent along some axis.
    noise_correlations: tuple[float, ...] | None = None
    # Warnings that matter only if some field is left without an equation.
    suspicions: tuple[str, ...] = ()
    further: FurtherColumns = field(default_factory=FurtherColumns)
    # The axes along which the grid is too coarse for the fields.
    coarse_axes: tuple[str, ...] = ()
    # As in `Layout`.
    units: Mapping[str, str] = field(default_factory=dict)
    # By component, those of its field: the mean magnitude, the spread, 1 / time and 1 / length.
    field_scales: Mapping[int, tuple[float, ...]] = field(default_factory=dict)

    def asks_for(self, library: Library) -> bool:
        """False for a lower rank that is searched only so that deduction can build on it."""
        wanted = library.rank in (self.settings.rank or ())
        is_shown = wanted or library.wall is not None or not self.vocabulary.isotropic
        return is_shown and not library.is_closure

    @property
    def nearly_constant(self) -> frozenset[int]:
        """Components whose mean is so large that, as bare factors, they cannot be told from it."""
        bare = [(jet.component, k) for k, jet in enumerate(self.jets) if not any(jet.orders)]
        sizes = abs(self.jet_table.values).max(axis=0)
        bare = [(c, k) for c, k in bare if c >= 0]
        return frozenset(c for c, k in bare if 0 < self.spreads[c] < _NEARLY_CONSTANT * sizes[k])

    def without_twins(self) -> "QMatrix":
        tables = {name: Table(table.values, None) for name, table in self.tables.items()}
        return replace(self, tables=tables, jet_table=Table(self.jet_table.values, None))

    def of_source(self, source: int) -> "QMatrix":
        """The bulk of one source alone. A field that is constant there counts as constant."""
        rows = np.flatnonzero(self.rows[None].source == source)
        jet_table = self.jet_table.map(lambda columns: columns[rows])
        spreads = self.spreads.copy()
        for jet, means in zip(self.jets, jet_table.values.T, strict=True):
            departures = means - means[0] * self.rows[None].ones[rows]
            is_bare = jet.component >= 0 and not any(jet.orders)
            if is_bare and abs(departures).max() <= 1e-12 * abs(means[0]):
                spreads[jet.component] = 0
        libraries = tuple(each for each in self.libraries if each.wall is None)
        return replace(
            self,
            libraries=libraries,
            tables={
                e.name: self.tables[e.name].map(lambda values: values[:, rows]) for e in libraries
            },
            rows={None: self.rows[None].take(rows)},
            jet_table=jet_table,
            spreads=spreads,
            further=self.further.on_rows(rows),
        )

    def labelled(self, library: Library) -> "xr.DataArray":
        """Q of one library. A physical coefficient is the fitted one over `scale`."""
        rows, values = self.rows[library.wall], self.tables[library.name].values
        coords = {
            "component": ["".join(map(rows.geometry.name, index)) for index in library.indices],
            "term": [term.name for term in library.terms],
            "scale": ("term", self.scales[library.name]),
            "subdomain": ("sample", rows.subdomain),
            "source": ("sample", rows.source),
        }
        for number, axis in enumerate(AXES):
            if rows.size[number] > 1:
                coords[rows.geometry.name(axis)] = (
                    "sample",
                    (rows.lower + rows.upper)[:, number] / 2,
                )
        dims = ("component", "sample", "term")
        import xarray as xr

        stacked = xr.DataArray(values, coords, dims, name=library.name).stack(row=dims[:2])
        return stacked.reset_index("row").transpose("row", "term")
