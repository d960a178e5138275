"""Folders that only one process may write, also on file systems that have no locks."""

import errno
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from spider_dask.errors import SpiderError

LOCK_NAME = ".lock"
# Without locks, a writer touches its file this often, and counts as dead after this long.
_BEAT_SECONDS, _STALE_SECONDS = 5.0, 60.0
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold an existing `folder` against other processes; the claim dies with its holder."""
    path = folder / LOCK_NAME
    with ExitStack() as stack:
        try:
            descriptor = stack.enter_context(path.open("a")).fileno()
            _require_no_heartbeat(path)
            if not _flock(descriptor, wait=False):
                stack.enter_context(_heartbeat(path))
        except BlockingIOError:
            raise SpiderError(
                f"Another process is writing to {folder}; wait for it to end or choose another "
                "folder."
            ) from None
        except OSError as error:
            raise SpiderError(
                f"Cannot write to {folder} ({error.strerror or error}); choose another folder."
            ) from error
        yield


@contextmanager
def one_at_a_time(path: Path) -> Iterator[None]:
    """Wait for whoever holds the file `path`. Where it cannot be locked, go ahead."""
    with ExitStack() as stack:
        with suppress(OSError):
            _flock(stack.enter_context(path.open("a")).fileno(), wait=True)
        yield


def _flock(descriptor: int, wait: bool) -> bool:
    """False if this system or file system has no locks."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except ImportError:
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True


def _require_no_heartbeat(path: Path) -> None:
    holder, age = path.read_text(), time.time() - path.stat().st_mtime
    if holder and age < _STALE_SECONDS:
        raise SpiderError(
            f"Another process is writing to {path.parent} ({holder}); wait for it to end. If it "
            f"was killed, run the same command again in {_STALE_SECONDS - age:.0f} s."
        )


@contextmanager
def _heartbeat(path: Path) -> Iterator[None]:
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    path.write_text(f"process {os.getpid()} on {socket.gethostname()}")
    threading.Thread(target=beat, name="lock heartbeat", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        with suppress(OSError):
            os.truncate(path, 0)
