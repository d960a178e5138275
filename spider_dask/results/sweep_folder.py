"""The folder that keeps a sweep: what was varied, a run folder for each run, and the tables."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spider_dask.errors import SpiderError
from spider_dask.files import write_atomically
from spider_dask.locks import LOCK_NAME, sole_writer

# Of sweep.json and of result.json.
FORMAT = 1
_RECORD = "sweep.json"


@dataclass(frozen=True)
class SweepFolder:
    path: Path

    def run(self, number: int) -> Path:
        """Return the run folder of the run with this place in the sweep, from 0."""
        return self.path / f"run-{number:03d}"

    @contextmanager
    def claimed(self, swept: Mapping[str, Sequence[Any]]) -> Iterator[None]:
        """Start the sweep, or go on with it. Each run checks its own data and settings."""
        self._make()
        with sole_writer(self.path):
            if (self.path / _RECORD).exists():
                self._require_same(swept)
            else:
                record = {"format": FORMAT, "swept": swept}
                write_atomically(self.path / _RECORD, json.dumps(record, indent=1))
            yield

    def keep_result(self, result: str, tables: str) -> None:
        write_atomically(self.path / "tables.tex", tables)
        write_atomically(self.path / "result.json", result)

    def _make(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = [each.name for each in self.path.iterdir()]
        except OSError as error:
            raise SpiderError(
                f"Cannot use {self.path} for a sweep ({error.strerror}); choose another --out."
            ) from error
        is_free = all(name.startswith((LOCK_NAME, f".{_RECORD}.")) for name in names)
        if not (is_free or _RECORD in names):
            raise SpiderError(f"{self.path} holds other files and no sweep; choose another --out.")

    def _require_same(self, swept: Mapping[str, Sequence[Any]]) -> None:
        try:
            saved = json.loads((self.path / _RECORD).read_bytes())
            is_newer, varied = saved["format"] > FORMAT, dict(saved["swept"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise SpiderError(
                f"{self.path / _RECORD} cannot be read; restore it or choose another --out."
            ) from error
        if is_newer:
            raise SpiderError(
                f"{self.path} holds a sweep of format {saved['format']}, which is newer than this "
                "version reads; upgrade spider-dask."
            )
        if varied != swept:
            listed = " and ".join(f"{name} {values}" for name, values in varied.items())
            raise SpiderError(
                f"{self.path} holds a sweep over {listed}; repeat those or choose another --out."
            )
