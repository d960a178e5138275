"""Zarr stores behind URLs, on servers that do not quite keep to the rules."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore

from spider_dask.data.failures import is_denied

_OF_ARRAYS = ("zarr.json", ".zarray")
# Zarr asks for the files of both its versions, so some are always absent.
_METADATA = (*_OF_ARRAYS, ".zgroup", ".zattrs", ".zmetadata")


class _LenientStore(FsspecStore):
    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            found = await super().get(key, prototype, byte_range)
        except Exception as error:
            # Servers that list nothing answer so for what is absent.
            if _is_forbidden(error) and (
                key.endswith(_METADATA) or await self._forbids_the_absent(key, prototype)
            ):
                return None
            raise
        # A server that ignores the range sends the whole file.
        if found is None or byte_range is None or isinstance(byte_range, OffsetByteRequest):
            return found
        if isinstance(byte_range, SuffixByteRequest):
            return found[-byte_range.suffix :]
        start, end = byte_range.start, byte_range.end
        return found[start:end] if len(found) > end - start else found

    async def _forbids_the_absent(self, chunk: str, prototype: BufferPrototype) -> bool:
        """Whether a key that cannot exist is forbidden too, while the array may still be read."""
        try:
            await super().get(f"{chunk}.absent", prototype)
        except Exception as error:
            if _is_forbidden(error):
                array = chunk.partition("/")[0]
                found = [await self.get(f"{array}/{name}", prototype) for name in _OF_ARRAYS]
                return any(each is not None for each in found)
        return False


def _is_forbidden(error: Exception) -> bool:
    """A server that asks for credentials says nothing about the key."""
    return is_denied(error) and getattr(error, "status", None) != 401


def store_at(location: str, storage_options: Mapping[str, Any]) -> Any:
    """What Zarr opens. As a Path, a name with :: in it is not taken for a chain of URLs."""
    if "://" not in location:
        return Path(location)
    return _LenientStore.from_url(location, dict(storage_options), read_only=True)
