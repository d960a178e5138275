"""Digests that tell one set of files from another, at a cost that does not grow with their size."""

import hashlib
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path

from spider_dask.data.chunk_files import sampled_files

# So much is read whole.
SMALL_BYTES = 2**26
_SAMPLED_FILES, _PIECES, _PIECE_BYTES = 8, 4, 2**14


class Rigour(Enum):
    # By content where that is small, so that a copy is known too.
    CONTENT = auto()
    # By sizes, times of change and a sample.
    SAMPLE = auto()
    # As earlier releases did, whose folders hold such fingerprints. It must never change.
    FORMER = auto()


def path_stamp(path: str, rigour: Rigour) -> str:
    """A digest of a file, or of the files in a folder."""
    root = Path(path)
    if rigour is Rigour.FORMER or (sample := sampled_files(root)) is None:
        return files_stamp(root, files_in(root), rigour)
    # A folder's time changes when a file is added to it, which shows more than the sample does.
    folders = sorted({root, *(file.parent for file in sample)})
    changed = str([folder.stat().st_mtime_ns for folder in folders])
    return hashlib.sha256((changed + files_stamp(root, sample, Rigour.SAMPLE)).encode()).hexdigest()


def files_in(root: Path) -> list[Path]:
    return [f for f in (sorted(root.rglob("[!.]*")) if root.is_dir() else [root]) if f.is_file()]


def files_stamp(root: Path, files: Sequence[Path], rigour: Rigour) -> str:
    states = [file.stat() for file in files]
    is_whole = rigour is Rigour.CONTENT and sum(each.st_size for each in states) <= SMALL_BYTES
    every = 1 if is_whole else len(files) // _SAMPLED_FILES + 1
    digest = hashlib.sha256()
    for number, (file, state) in enumerate(zip(files, states, strict=True)):
        changed = "" if is_whole else state.st_mtime_ns
        digest.update(f"{file.relative_to(root)} {state.st_size} {changed}".encode())
        # Files out of one archive often agree in size and time.
        if rigour is not Rigour.FORMER and number % every == 0:
            times = state.st_mtime_ns, state.st_ctime_ns
            digest.update(_content(file, state.st_size, times, is_whole))
    return digest.hexdigest()


@lru_cache(maxsize=4096)
def _content(file: Path, size: int, times: tuple[int, int], is_whole: bool) -> bytes:
    """Kept while `times` stand, since a file may hold many variables and runs."""
    try:
        with file.open("rb") as stream:
            if is_whole:
                return hashlib.file_digest(stream, "sha256").digest()
            digest = hashlib.sha256()
            for piece in range(1, 2 * _PIECES, 2):
                stream.seek(size * piece // (2 * _PIECES))
                digest.update(stream.read(_PIECE_BYTES))
            return digest.digest()
    except OSError:  # The task that needs it names the cause.
        return repr(times).encode()
