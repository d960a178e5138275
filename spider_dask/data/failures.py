"""Tells why a read failed. Only what has no other cause may be called damage."""

import errno

from spider_dask.errors import SpiderError

# The network, the file system or the machine, and nothing in the data.
_PASSING = {errno.EAGAIN, errno.EBUSY, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM}
_PASSING |= {errno.ESTALE, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH}
_REMOTE_PACKAGES = ("aiohttp", "botocore", "gcsfs", "requests", "urllib", "urllib3")
# HDF5, NetCDF and Zarr raise one type for all faults, and differ only in these words.
_UNSUPPORTED = (
    *("undefined filter", "filter error", "required filter", "can't open directory"),
    *("codec not available", "unknown codec", "no zarr data type", "not built", "not turned on"),
)
_IN_USE = ("unable to lock", "already open for write")


def first_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")


def is_passing(error: BaseException) -> bool:
    """Whether the same read may work a moment later."""
    is_remote = any(c.__module__.partition(".")[0] in _REMOTE_PACKAGES for c in type(error).mro())
    is_lost = isinstance(error, ConnectionError | TimeoutError)
    is_busy = isinstance(error, OSError) and error.errno in _PASSING
    return (is_remote or is_lost or is_busy) and not is_denied(error)


def raise_unless_damage(subject: str, error: Exception) -> None:
    """Raise the sentence for any cause of `error` other than damage to `subject`."""
    if isinstance(error, SpiderError | MemoryError):
        raise error
    said = first_line(error)
    if "Credentials" in type(error).__name__:
        reason = (
            f"needs credentials ({said}); provide them, or for a public bucket say "
            "--storage-option anon=true"
        )
    elif getattr(error, "status", None) == 401:
        reason = f"needs credentials ({said}); give valid ones with --storage-option"
    elif "://" in subject and "unexpected keyword argument" in said:
        reason = f"takes no such storage option ({said}); correct or drop that --storage-option"
    elif is_denied(error):
        reason = f"may not be read ({said}); check its permissions"
    elif any(sign in said.lower() for sign in _IN_USE):
        reason = f"is held open by a program that writes it ({said}); let that finish, or copy it"
    elif is_passing(error):
        reason = f"could not be reached ({said}), which may pass; run the same command again"
    elif isinstance(error, ImportError):
        reason = f"needs another package ({said}); install that"
    elif isinstance(error, NotImplementedError) or any(s in said.lower() for s in _UNSUPPORTED):
        reason = (
            f"uses a filter or feature that is not available here ({said}); install its plugin, "
            "or save the data without it"
        )
    else:
        return
    raise SpiderError(f"{subject} {reason}.") from error


def is_denied(error: BaseException) -> bool:
    return isinstance(error, PermissionError) or getattr(error, "status", None) in (401, 403)
