"""What the client's metadata say of a data set, to check a request before it is sent."""

from collections.abc import Mapping, Sequence
from typing import Any

from spider_dask.errors import SpiderError

# The metadata count the frames of some data sets a little short.
_ROUGHLY = 5e-3


class Catalogue:
    def __init__(self, dataset: str, metadata: Mapping[str, Any]) -> None:
        self.dataset, self._entry = dataset, metadata["datasets"][dataset]
        variables = self._entry["physicalVariables"]
        self._stored = {each["code"]: each for each in variables if each["isPersistent"]}

    def check(self, quantities: Sequence[str], indices: Mapping[str, range]) -> None:
        for quantity in quantities:
            if quantity not in self._stored:
                raise SpiderError(
                    f"JHTDB's {self.dataset} stores no {quantity}; choose the quantities among "
                    f"{', '.join(self._stored)}."
                )
            for axis, wanted in indices.items():
                limits = self._limits(quantity, axis)
                if wanted[-1] > limits["n"] and (axis == "t" or not limits["isPeriodic"]):
                    raise SpiderError(
                        f"The {quantity} of JHTDB's {self.dataset} ends at {axis}={limits['n']}, "
                        f"before {wanted[-1]}; ask for less."
                    )

    def frame_time(self, quantities: Sequence[str], given: float | None) -> float:
        """The time per frame, which `given` may state more exactly but not contradict."""
        steps = {_time_step(self._limits(quantity, "t")) for quantity in quantities}
        if len(steps) > 1:
            raise SpiderError(
                f"{', '.join(quantities)} have different time steps in JHTDB's {self.dataset}; "
                "fetch them into separate stores."
            )
        known = steps.pop()
        if known and given and abs(given / known - 1) > _ROUGHLY:
            raise SpiderError(
                f"The frames of JHTDB's {self.dataset} lie {known:g} apart, not {given:g}, "
                "whatever the stride; leave out --dt."
            )
        if not (step := given or known):
            raise SpiderError(
                f"JHTDB numbers the snapshots of {self.dataset} and gives no time between them; "
                "fetch one at a time, or give that time with --dt."
            )
        return step

    def _limits(self, quantity: str, axis: str) -> Mapping[str, Any]:
        key = f"{axis}lims"
        limits: Mapping[str, Any] = (
            self._stored[quantity].get(key) or self._entry["simulation"][key]
        )
        return limits


def _time_step(limits: Mapping[str, Any]) -> float | None:
    if limits["isDiscrete"] or limits["n"] < 2:
        return None
    if limits.get("dt"):
        return float(limits["dt"])
    span = float(limits["upper"]) - float(limits["lower"])
    rough = span / (limits["n"] - 1)
    # The shortest decimal that divides the span, where there is one near by.
    for digits in range(1, 5):
        step = float(f"{rough:.{digits}g}")
        if abs(step / rough - 1) < _ROUGHLY and abs(span / step - round(span / step)) < 1e-6:
            return step
    return float(rough)
