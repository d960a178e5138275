"""The result of a check as plain text."""

from collections.abc import Iterator, Mapping, Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np

from spider_dask.grid import Integers
from spider_dask.results.treatment import treatment_in_words, treatment_lines

Json = Mapping[str, Any]

# A term takes part in the local balance if it is this share of the largest.
DOMINANT = 0.25
_COLUMNS, _ROWS, _PROFILE_BINS, _WORST = 48, 12, 8, 3


def check_text(summary: Json, pictures: Sequence[Json]) -> str:
    blocks = [sample_text(summary), "\n".join([*summary["damage"], *summary["warnings"]])]
    for relation, picture in zip(summary["relations"], pictures, strict=True):
        blocks.append("\n".join(_relation_lines(relation, picture)))
    return "\n\n".join(filter(None, [*blocks, verdict(summary)]))


def verdict(summary: Json) -> str:
    if summary["holds"]:
        return "The model holds."
    is_only_damage = all(each["holds"] for each in summary["relations"])
    return "The data is damaged." if is_only_damage else "The model does not hold."


def sample_text(summary: Json) -> str:
    sample, noise = summary["sample"], summary["noise"]
    size = f"{' x '.join(map(str, sample['size'].values()))} points in {', '.join(sample['size'])}"
    holes = f"; {sample['dropped']} touch holes and are not checked" if sample["dropped"] else ""
    allowance = "" if noise["is_measured"] or noise["kind"] == "none" else ", and not allowed for"
    checked = f"Checked: {sample['subdomains']} subdomains of {size}{holes}"
    treatment = treatment_lines(treatment_in_words(summary))
    return "\n".join([checked, f"Noise: {noise['kind']}{allowance}", *treatment])


def place_text(place: Json) -> str:
    return ", ".join(
        f"{axis} = {at:.6g}" for axis, at in place.items() if axis != "relative_residual"
    )


def balances(relation: Json, picture: Json) -> tuple[Integers, list[str]]:
    """(up, across): the number of each place's balance, or -1; and the terms of each balance."""
    sizes, names = picture["sizes"], [term["name"] for term in relation["terms"]]
    is_in = (sizes >= DOMINANT * sizes.max(axis=0)).reshape(len(sizes), -1).T
    sets, which, counts = np.unique(is_in, axis=0, return_inverse=True, return_counts=True)
    order = [k for k in np.argsort(-counts, kind="stable") if sets[k].any()]
    numbers = np.array([order.index(k) if k in order else -1 for k in range(len(sets))])
    labels = [", ".join(np.array(names)[sets[k]]) for k in order]
    return numbers[which].reshape(sizes.shape[1:]), labels


def _relation_lines(relation: Json, picture: Json) -> Iterator[str]:
    yield relation["text"]
    yield f"  {relation['verdict']}"
    yield f"  On a sample, by the test of discover: {relation['sample_verdict']}"
    yield (
        f"  Relative residual {relation['relative_residual']:.1e}; noise and integration account "
        f"for {relation['expected']:.1e}."
    )
    if relation["text"].endswith("afresh"):
        yield from (
            f"    {each['coefficient']:>14.7g}  {each['name']}" for each in relation["terms"]
        )
    yield "  Worst places, with the residual beyond noise over the largest term there:"
    yield from (
        f"    {p['relative_residual']:.1e} at {place_text(p)}" for p in relation["worst"][:_WORST]
    )
    yield "  Highest relative residual along each axis, from its start to its end:"
    for axis, profile in relation["profiles"].items():
        bins = np.array_split(profile["relative_residual"], _PROFILE_BINS)
        yield f"    {axis}  " + " ".join(f"{each.max():.0e}" for each in bins if len(each))
    yield from _maps(relation, picture)


def _maps(relation: Json, picture: Json) -> Iterator[str]:
    across, up = picture["axes"]
    numbers, labels = balances(relation, picture)
    yield f"  Maps, with {across} across and {up} up. Left: n for a relative residual below 1e-n."
    yield "  Right: the dominant balance, " + "; ".join(
        f"{letter} for {label}" for letter, label in zip(ascii_uppercase, labels, strict=False)
    )
    residuals = np.nan_to_num(picture["relative_residual"], nan=-1)
    columns = [each for each in np.array_split(np.arange(numbers.shape[1]), _COLUMNS) if len(each)]
    for rows in reversed(
        [each for each in np.array_split(np.arange(len(numbers)), _ROWS) if len(each)]
    ):
        worst = (residuals[np.ix_(rows, each)].max() for each in columns)
        digits = ("." if r < 0 else str(int(np.clip(-np.log10(r + 1e-300), 0, 9))) for r in worst)
        kinds = (numbers[rows[len(rows) // 2], each[len(each) // 2]] for each in columns)
        letters = (ascii_uppercase[k] if 0 <= k < len(ascii_uppercase) else "." for k in kinds)
        yield f"    {''.join(digits)}   {''.join(letters)}"
