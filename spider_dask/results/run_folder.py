"""The folder that keeps a run: what it was asked, its checkpoints, Q and the result."""

import json
import os
import platform
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from spider_dask.data.given import varying_inputs
from spider_dask.errors import SpiderError
from spider_dask.files import write_atomically
from spider_dask.integrals.setup import Setup
from spider_dask.locks import LOCK_NAME, sole_writer
from spider_dask.qmatrix import QMatrix
from spider_dask.results import treatment
from spider_dask.results.q_file import load_q, save_q
from spider_dask.settings import Settings

# Of run.json. Format 2 adds the half grid, further kinds of factor and the library's growth to
# q.npz, and samples noisy data in another way.
FORMAT = 2
# Of result.json, which only gains keys.
RESULT_FORMAT = 1

_PACKAGES = ("spider-dask", "dask", "distributed", "numba", "numpy", "scipy", "xarray", "zarr")
# It settles what a run does on meeting damage, not what any finished task holds.
_MAY_CHANGE = ("damaged",)


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def _fingerprints(setup: Setup, former: bool = False) -> dict[str, list[str]]:
    sources, inputs = setup.sources, varying_inputs(setup.sources)
    return {
        "fingerprints": [source.fingerprint(former) for source in sources],
        # The search may take up any of these.
        "inputs": [each.inputs[name].fingerprint(former) for each in sources for name in inputs],
    }


def _is_on(saved: Mapping[str, Any], data: Mapping[str, Any]) -> bool:
    return all(saved.get(key, data[key]) == data[key] for key in ("fingerprints", "inputs"))


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def has_q(self) -> bool:
        return (self.path / "q.npz").exists()

    @property
    def is_finished(self) -> bool:
        return (self.path / "result.json").exists() and self.report.exists()

    @contextmanager
    def claimed(
        self,
        setup: Setup,
        check: Mapping[str, Any] | None = None,
        fit: Mapping[str, Any] | None = None,
    ) -> Iterator[None]:
        """Start the run, or go on with it if the folder holds this very run.

        The folder of a check also records what is checked, and keeps no Q. That of a fit records
        the typed models.
        """
        record = {
            "format": FORMAT,
            "data": [source.name for source in setup.sources],
            **_fingerprints(setup),
            "settings": setup.settings.as_json(),
            "versions": versions(),
            **({"check": check} if check else {}),
            **({"fit": fit} if fit else {}),
        }
        self._make()
        with sole_writer(self.path):
            if (self.path / "run.json").exists():
                self._require_same(record, setup)
            else:
                write_atomically(self.path / "run.json", json.dumps(record, indent=1))
            if not (self.has_q or check):
                self.checkpoints.mkdir(exist_ok=True)
            yield

    @property
    def is_format_1(self) -> bool:
        return bool(self.record()["format"] == 1)

    @property
    def fingerprints(self) -> list[str]:
        """Of the data that the run began on; none if it has not begun."""
        has_begun = os.path.exists(self.path / "run.json")  # noqa: PTH110
        return list(self.record().get("fingerprints", ())) if has_begun else []

    def record(self) -> dict[str, Any]:
        return self._json("run.json")

    def result(self) -> dict[str, Any]:
        return self._json("result.json")

    def treatment(self) -> dict[str, Any]:
        """The corrections and the filter of the saved result; nothing if it does not state them."""
        with suppress(SpiderError):
            return {key: value for key, value in self.result().items() if key in treatment.KEYS}
        return {}

    def q(self) -> QMatrix:
        if "check" in self.record():
            raise SpiderError(f"{self.path} holds a check; give a folder that `discover` wrote.")
        try:
            return load_q(self.path / "q.npz")
        except FileNotFoundError:
            raise self._unfinished() from None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise self._damaged("q.npz") from error

    def keep_q(self, q: QMatrix) -> None:
        save_q(q, self.path / "q.npz")
        shutil.rmtree(self.checkpoints, ignore_errors=True)

    def keep_result(self, result: str, report: str) -> None:
        write_atomically(self.path / "result.json", result)
        write_atomically(self.report, report)

    def _make(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = {each.name for each in self.path.iterdir()}
        except OSError as error:
            raise SpiderError(
                f"Cannot use {self.path} as a run folder ({error.strerror}); choose another --out."
            ) from error
        foreign = [name for name in names if not name.startswith((LOCK_NAME, ".run.json."))]
        if foreign and "run.json" not in names:
            raise SpiderError(
                f"{self.path} holds other files and is not a run folder; choose another --out."
            )

    def _require_same(self, wanted: Mapping[str, Any], setup: Setup) -> None:
        saved = self.record()
        for key in ("check", "fit"):
            if saved.get(key) != wanted.get(key):
                kind = f"a {key} of other relations or options" if key in saved else f"no {key}"
                raise SpiderError(f"{self.path} holds {kind}; choose another --out.")
        # A setting that the folder predates had its default, but the data settles that of `grow`.
        usual = Settings().as_json() | {"grow": wanted["settings"]["grow"]}
        for name, value in (usual | saved["settings"]).items():
            if name not in _MAY_CHANGE and wanted["settings"][name] != value:
                raise SpiderError(
                    f"{self.path} holds a run with other settings ({name} was {value}, and is now "
                    f"{wanted['settings'][name]}); repeat its settings or choose another --out."
                )
        if not (_is_on(saved, wanted) or _is_on(saved, _fingerprints(setup, former=True))):
            raise SpiderError(
                f"{self.path} holds a run on other data, or the data or its options have changed "
                "since; choose another --out."
            )

    def _json(self, name: str) -> dict[str, Any]:
        try:
            saved: dict[str, Any] = json.loads((self.path / name).read_bytes())
            newer = saved["format"] > (FORMAT if name == "run.json" else RESULT_FORMAT)
        except (FileNotFoundError, NotADirectoryError):
            if (self.path / "run.json").exists():
                raise self._unfinished() from None
            raise SpiderError(
                f"{self.path} is not a run folder; give one that `discover --out` wrote."
            ) from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(name) from error
        if newer:
            raise SpiderError(
                f"{self.path} has format {saved['format']}, which is newer than this version "
                "reads; upgrade spider-dask."
            )
        return saved

    @property
    def _command(self) -> str:
        return "fit" if "fit" in self.record() else "discover"

    def _unfinished(self) -> SpiderError:
        return SpiderError(
            f"The run in {self.path} has not finished; repeat its `{self._command}` command to go "
            "on."
        )

    def _damaged(self, name: str) -> SpiderError:
        return SpiderError(
            f"{self.path / name} cannot be read; restore it or run `discover` with another --out."
        )
