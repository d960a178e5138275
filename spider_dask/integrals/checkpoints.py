"""Finished tasks, one file each, named by a digest of all that their sums depend on."""

import hashlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np

from spider_dask.files import write_atomically
from spider_dask.integrals.plan import Task
from spider_dask.integrals.task import Job, Outcome

FORMAT = 1


class Checkpoints:
    """With no folder, nothing is kept."""

    def __init__(self, folder: Path | None, job: Job) -> None:
        self._folder, self._job = folder, job.digest()
        self._variants = len(job.variants)
        self._at_start = {each.name for each in folder.glob("*.npz")} if folder else set()

    def save(self, task: Task, outcome: Outcome) -> None:
        if self._folder is None:
            return
        buffer = io.BytesIO()
        np.savez(
            buffer,
            format=FORMAT,
            features=outcome.features,
            ends=self._variants * np.cumsum([len(rows) for rows in task.subdomains]),
            moments=outcome.moments,
            magnitudes=outcome.magnitudes,
            damage=np.array(outcome.damage, dtype=str),
            counts=json.dumps(outcome.counts),
        )
        write_atomically(self._folder / self._name(task), buffer.getvalue())

    def load(self, task: Task, number: int) -> Outcome | None:
        """None if the task has to run: it never finished, or it or its file met damage."""
        if self._folder is None or not self._at_start:
            return None
        try:
            with np.load(self._folder / self._name(task), allow_pickle=False) as saved:
                if saved["damage"].size:  # The data may have been repaired since.
                    return None
                sums = saved["features"], saved["moments"], saved["magnitudes"]
                counts = json.loads(str(saved.get("counts", "{}")))
                return Outcome(number, *sums, [], counts)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _name(self, task: Task) -> str:
        work = [(piece.source, piece.tile, piece.owned, piece.corners) for piece in task.pieces]
        return hashlib.sha256(repr((self._job, work)).encode()).hexdigest()[:24] + ".npz"
