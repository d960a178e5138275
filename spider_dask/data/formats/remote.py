"""Zarr stores behind URLs, on servers that do not quite keep to the rules."""

from pathlib import Path
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore

from spider_dask.data.failures import is_denied

# Zarr asks for the files of both its versions, so some are always absent.
_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")


class _LenientStore(FsspecStore):
    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            found = await super().get(key, prototype, byte_range)
        except Exception as error:
            # Servers that list nothing answer so for what is absent.
            if is_denied(error) and key.endswith(_METADATA):
                return None
            raise
        # A server that ignores the range sends the whole file.
        if found is None or byte_range is None or isinstance(byte_range, OffsetByteRequest):
            return found
        if isinstance(byte_range, SuffixByteRequest):
            return found[-byte_range.suffix :]
        start, end = byte_range.start, byte_range.end
        return found[start:end] if len(found) > end - start else found


def store_at(location: str) -> Any:
    """As a Path, a name with :: in it is not taken for a chain of URLs."""
    return _LenientStore.from_url(location, read_only=True) if "://" in location else Path(location)
