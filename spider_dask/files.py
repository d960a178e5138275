"""Writing that survives a crash, and folders that only one process may write."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from spider_dask.errors import SpiderError

LOCK_NAME = ".lock"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Afterwards `path` holds all of the old content or all of the new, whatever happens."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise SpiderError(
            f"Cannot write {path} ({error.strerror or error}); "
            "fix that and run the same command again to go on from here."
        ) from error


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold an existing `folder` against other processes; the lock dies with its holder."""
    lock = FileLock(folder / LOCK_NAME)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise SpiderError(
            f"Another process is writing to {folder}; wait for it to end or choose another folder."
        ) from None
    except OSError as error:
        raise SpiderError(
            f"Cannot write to {folder} ({error.strerror or error}); choose another folder."
        ) from error
    try:
        yield
    finally:
        lock.release()
