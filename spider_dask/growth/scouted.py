"""What each trial came to, kept beside the checkpoints so that a search resumes."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from spider_dask.files import write_atomically
from spider_dask.selection.standing import Standing

FORMAT = 2


class Scouted:
    """With no folder, nothing is kept. Trials in an older or damaged file are run again."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / "trials.json"
        self._trials: dict[str, dict[int, Standing]] = {}
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self._path.read_bytes()) if self._path else {}
            self._trials = {
                options: {number: Standing(*rest) for number, *rest in rows}
                for options, rows in saved["trials"].items()
                if saved["format"] == FORMAT
            }

    def get(self, options: str) -> Mapping[int, Standing] | None:
        return self._trials.get(options)

    def keep(self, options: str, standings: Mapping[int, Standing]) -> None:
        self._trials[options] = dict(standings)
        trials = {
            flags: [(number, *each) for number, each in own.items()]
            for flags, own in self._trials.items()
        }
        if self._path:
            write_atomically(self._path, json.dumps({"format": FORMAT, "trials": trials}))
