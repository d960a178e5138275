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
from spider_dask.weak.block import Partial

FORMAT = 1


class Checkpoints:
    """With no folder, nothing is kept."""

    def __init__(self, folder: Path | None, job: Job) -> None:
        self._folder, self._job = folder, job.digest()

    def save(self, task: Task, outcome: Outcome) -> None:
        if self._folder is None:
            return
        buffer, partials = io.BytesIO(), outcome.partials
        np.savez(
            buffer,
            format=FORMAT,
            features=np.concatenate([partial.features for partial in partials]),
            ends=np.cumsum([len(partial.features) for partial in partials]),
            moments=np.array([partial.moments for partial in partials]),
            magnitudes=np.array([partial.magnitudes for partial in partials]),
            damage=np.array(outcome.damage, dtype=str),
            counts=json.dumps(outcome.counts),
        )
        write_atomically(self._folder / self._name(task), buffer.getvalue())

    def load(self, task: Task, number: int) -> Outcome | None:
        """None if the task has to run: it never finished, or it or its file met damage."""
        if self._folder is None:
            return None
        try:
            with np.load(self._folder / self._name(task), allow_pickle=False) as saved:
                if saved["damage"].size:  # The data may have been repaired since.
                    return None
                features = np.split(saved["features"], saved["ends"][:-1])
                partials = list(map(Partial, features, saved["moments"], saved["magnitudes"]))
                counts = json.loads(str(saved.get("counts", "{}")))
                return Outcome(number, partials, [], counts)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _name(self, task: Task) -> str:
        work = [(piece.source, piece.tile, piece.owned, piece.corners) for piece in task.pieces]
        return hashlib.sha256(repr((self._job, work)).encode()).hexdigest()[:24] + ".npz"
