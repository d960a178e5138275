"""Writing that survives a crash."""

import os
from pathlib import Path

from spider_dask.errors import SpiderError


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


def in_home(name: str | os.PathLike[str]) -> Path:
    """With a leading ~ expanded, unless that names nobody's home."""
    return Path(os.path.expanduser(name))  # noqa: PTH111
