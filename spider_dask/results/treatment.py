"""The corrections, filter and units that a result rests on: in result.json, and in words."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from spider_dask.data.source import Filter, Layout, corrections_in_words, units_in_words
from spider_dask.geometry import Geometry

KEYS = ("geometry", "corrections", "filter", "units", "converted_from")


def treatment_of(layout: Layout) -> dict[str, Any]:
    """The entries of result.json. The corrections are spelt as the keywords that declare them."""
    gradients = {name: dict(by_axis) for name, by_axis in layout.mean_gradients.items()}
    return {
        **({"geometry": layout.geometry.as_json()} if layout.geometry.is_curved else {}),
        "corrections": {"grid_velocity": dict(layout.grid_velocity), "mean_gradient": gradients},
        "filter": asdict(layout.filter) if layout.filter else None,
        "units": dict(layout.units),
        "converted_from": dict(layout.converted_from),
    }


def treatment_in_words(summary: Mapping[str, Any]) -> dict[str, str]:
    """A phrase for the corrections, the filter and any units; none if the result records none."""
    if "corrections" not in summary:
        return {}
    geometry = Geometry.from_json(summary.get("geometry"))
    units = units_in_words(summary.get("units", {}), summary.get("converted_from", {}), geometry)
    return {
        **({"geometry": str(geometry)} if geometry.is_curved else {}),
        "corrections": "; ".join(corrections_in_words(**summary["corrections"])) or "none",
        "filter": str(Filter(**summary["filter"])) if summary["filter"] else "none",
        **({"units": "; ".join(units)} if units else {}),
    }


def treatment_attrs(layout: Layout) -> dict[str, str]:
    """The same phrases as the attributes of a Dataset, which NetCDF could not nest."""
    return treatment_in_words(treatment_of(layout))


def treatment_lines(words: Mapping[str, str]) -> list[str]:
    return [f"{key.capitalize()}: {words[key]}" for key in KEYS if key in words]
