"""The facts of a run that stand beside its model in result.json."""

from collections.abc import Mapping
from typing import Any

from spider_dask.discovery.measurements import Measurements
from spider_dask.terms.polynomial import AXES


def summarise(measured: Measurements, settings: Mapping[str, Any]) -> dict[str, Any]:
    rows, levels = measured.rows[None], measured.noise_levels.tolist()
    count = int(rows.subdomain.max()) + 1
    sides = reversed(list(zip(AXES, rows.size.tolist(), strict=True)))
    return {
        "sample": {
            "subdomains": count,
            "weights": len(rows.ones) // count,
            "size": {axis: size for axis, size in sides if size > 1},
            "size_chosen": measured.settings.size is None and measured.settings.method == "auto",
            "dropped": measured.dropped,
        },
        "noise": {
            "kind": measured.noise_kind,
            "levels": dict(zip(measured.variables, levels, strict=True)) if any(levels) else {},
        },
        "libraries_asked_for": [
            each.name for each in measured.libraries if measured.asks_for(each)
        ],
        "settings": dict(settings),
    }
