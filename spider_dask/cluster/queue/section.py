"""One mapping of a cluster file, checked as it is read."""

import difflib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from spider_dask.errors import SpiderError


def spelt(key: str) -> str:
    return key.replace("_", "-")


class Section:
    """Hyphens and underscores in keys are alike, and a key without a value is not set."""

    def __init__(self, file: Path, title: str, content: Any, valid: Collection[str]) -> None:
        self.file = file
        if not isinstance(content, dict):
            raise SpiderError(
                f"{file} has no `key: value` lines {title}; see deploy/slurm.yaml for an example."
            )
        self.values: dict[str, Any] = {}
        for written, value in content.items():
            key = str(written).replace("-", "_")
            if key not in valid:
                longer = [name for name in valid if name.startswith(key)]
                nearest = difflib.get_close_matches(key.lower(), longer or valid, n=1)
                way_out = (
                    f"did you mean '{spelt(nearest[0])}'?"
                    if nearest
                    else f"the valid keys there are {', '.join(sorted(map(spelt, valid)))}."
                )
                raise SpiderError(f"{file} has the unknown key '{written}' {title}; {way_out}")
            if value is not None:
                self.values[key] = value

    def refuse(self, key: str, expected: str) -> SpiderError:
        found = f"is {self.values[key]!r}" if key in self.values else "is missing"
        return SpiderError(f"In {self.file}, {spelt(key)} {found}; set it to {expected}.")

    def count(self, key: str, default: int | None = None) -> int:
        value = self.values.get(key, default)
        if isinstance(value, str) and value.isdecimal():
            value = int(value)
        if type(value) is not int or value < 1:
            raise self.refuse(key, "a whole number, 1 or more")
        return value

    def flag(self, key: str, default: bool) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.refuse(key, "true or false")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        value = self.values.get(key, default)
        if type(value) not in (str, int, float):
            raise self.refuse(key, "a single value")
        return str(value)

    def size(self, key: str) -> int:
        """In bytes."""
        with suppress(ValueError, OverflowError):
            if key in self.values and (size := parse_bytes(self.text(key))) > 0:
                return size
        raise self.refuse(key, "a size such as 2GB")

    def pairs(self, key: str) -> dict[str, Any]:
        value = self.values.get(key, {})
        if not isinstance(value, dict) or any(isinstance(v, dict | list) for v in value.values()):
            raise self.refuse(key, "`name: value` lines")
        return value

    def lines(self, key: str) -> list[str]:
        value = self.values.get(key, [])
        lines = value.splitlines() if isinstance(value, str) else value
        if not isinstance(lines, list) or any(isinstance(line, dict | list) for line in lines):
            raise self.refuse(key, "a list of lines, with quotes around any that has a colon")
        return [str(line) for line in lines if line is not None]
