"""The folder that keeps a forecast: what it was asked, its fields and its result."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr

from spider_dask.data.store.draft import writing_to
from spider_dask.errors import SpiderError
from spider_dask.files import write_atomically
from spider_dask.locks import LOCK_NAME, sole_writer

# Of the record and of result.json.
FORMAT = 1
RECORD = "prediction.json"


@dataclass(frozen=True)
class PredictionFolder:
    path: Path
    # All that decides the forecast.
    asked: Mapping[str, Any]
    # Another command that keeps such a folder has its own.
    record_name: ClassVar[str] = RECORD
    content: ClassVar[str] = "a forecast"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder, if it is empty or holds this very forecast."""
        with writing_to(self.path):
            self._require_free()
            self.path.mkdir(parents=True, exist_ok=True)
        with sole_writer(self.path):
            self._require_free()
            yield

    def keep_fields(self, name: str, fields: xr.Dataset) -> None:
        """The store appears whole or not at all."""
        self.keep_record()
        draft, store = self.path / f".{name}.tmp", self.path / name
        with writing_to(self.path):
            fields.to_zarr(draft, mode="w", consolidated=False)
            shutil.rmtree(store, ignore_errors=True)
            draft.rename(store)

    def keep_result(self, result: str, report: str) -> None:
        self.keep_record()
        write_atomically(self.path / "result.json", result)
        write_atomically(self.path / "report.html", report)

    def keep_record(self) -> None:
        """Only with the first output, so that a refused forecast leaves the folder free."""
        write_atomically(self.path / self.record_name, self._record)

    @property
    def _record(self) -> str:
        return json.dumps({"format": FORMAT, **self.asked}, indent=1)

    def _require_free(self) -> None:
        if self.path.is_file():
            raise SpiderError(f"{self.path} is a file; choose another --out.")
        names = [each.name for each in self.path.glob("*")]
        if self.record_name in names:
            if (self.path / self.record_name).read_bytes() != self._record.encode():
                raise SpiderError(
                    f"{self.path} holds {self.content} with other data, relations or options; "
                    "choose another --out."
                )
        elif any(not name.startswith((LOCK_NAME, f".{self.record_name}.")) for name in names):
            raise SpiderError(f"{self.path} holds other files; choose another --out.")
