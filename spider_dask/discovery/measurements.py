"""All that one reading of the data yields: enough to find the model again without the fields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import xarray as xr

from spider_dask.discovery.settings import Settings
from spider_dask.terms.polynomial import AXES, Jet
from spider_dask.terms.term import Library, Vocabulary
from spider_dask.weak.stencils import Floats, Integers

_NEARLY_CONSTANT = 1e-5


@dataclass(frozen=True, eq=False)
class Rows:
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


@dataclass(frozen=True, eq=False)
class Table:
    """Weighted means over subdomains, and their noise twin; the last axis runs over columns."""

    values: Floats
    twin: Floats | None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A plane of one component, for pictures; `values` is (vertical, horizontal)."""

    variable: str
    horizontal: str
    vertical: str
    across: Floats
    up: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Measurements:
    settings: Settings
    words: Vocabulary
    # The names of the components, by number.
    variables: tuple[str, ...]
    libraries: tuple[Library, ...]
    # By library: (component, row, term) over `scales`.
    tables: Mapping[str, Table]
    scales: Mapping[str, Floats]
    # By wall, and under None for the bulk.
    rows: Mapping[str | None, Rows]
    # (row, jet) in the bulk, in the data's units.
    jets: tuple[Jet, ...]
    jet_table: Table
    # By component.
    spreads: Floats
    noise_kind: str
    noise_levels: Floats
    dropped: int
    warnings: tuple[str, ...]
    seconds: float
    snapshot: Snapshot | None = None

    def asks_for(self, library: Library) -> bool:
        """False for a lower rank that is searched only so that deduction can build on it."""
        wanted = library.rank in (self.settings.rank or ())
        return wanted or library.wall is not None or not self.words.isotropic

    @property
    def nearly_constant(self) -> frozenset[int]:
        """Components whose mean is so large that, as bare factors, they cannot be told from it."""
        bare = [(jet.component, k) for k, jet in enumerate(self.jets) if not any(jet.orders)]
        sizes = abs(self.jet_table.values).max(axis=0)
        return frozenset(c for c, k in bare if 0 < self.spreads[c] < _NEARLY_CONSTANT * sizes[k])

    def without_twins(self) -> "Measurements":
        tables = {name: Table(table.values, None) for name, table in self.tables.items()}
        return replace(self, tables=tables, jet_table=Table(self.jet_table.values, None))

    def labelled(self, library: Library) -> xr.DataArray:
        """Q of one library. A physical coefficient is the fitted one over `scale`."""
        rows, values = self.rows[library.wall], self.tables[library.name].values
        coords = {
            "component": list(library.indices),
            "term": [term.name for term in library.terms],
            "scale": ("term", self.scales[library.name]),
            "subdomain": ("sample", rows.subdomain),
            "source": ("sample", rows.source),
        }
        for number, axis in enumerate(AXES):
            if rows.size[number] > 1:
                coords[axis] = ("sample", (rows.lower + rows.upper)[:, number] / 2)
        dims = ("component", "sample", "term")
        stacked = xr.DataArray(values, coords, dims, name=library.name).stack(row=dims[:2])
        return stacked.reset_index("row").transpose("row", "term")
