"""The parameters of a fit, as plain frozen data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Quantity:
    """A parameter, or a function of parameters."""

    value: float
    # One standard deviation; None if the data does not decide the value.
    uncertainty: float | None
    units: str | None


def quantities_in(saved: Mapping[str, Mapping[str, Any]]) -> dict[str, Quantity]:
    """From the `parameters` or the `quantities` of result.json."""
    return {
        name: Quantity(each["value"], each["uncertainty"], each["units"])
        for name, each in saved.items()
    }
