"""What each condition of the test is there for: the suite without it, in turn.

    python -m benchmarks.knockout [--hints] [--seeds 3] [--noise 0,0.05] [--only NAME,...]

It takes the options of benchmarks.trust, and prints the runs whose outcome changes. A run is
repeated only without those conditions that came into play in it.
"""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from benchmarks.suite.replay import Run, replay
from benchmarks.trust import parser_of, pool_of, runs_of
from spider_dask.selection import candidates, search, simplicity, solver_error, verdict

# By name: where the condition is asked for, and the answer with which it stops nothing.
CONDITIONS = {
    "solver's error": (solver_error, "_errors", None),
    "physical diffusion": (solver_error._Errors, "_is_physical", False),
    "dropped term is needed": (solver_error, "_lacks_one_of", False),
    "plausible scheme": (solver_error._Errors, "is_plausible", True),
    "ambiguous diffusion": (candidates, "is_diffusion", False),
    "identity": (simplicity, "differ_only_in_a_function", False),
    "square": (simplicity, "_is_a_square", False),
    "common factor": (simplicity, "_rests_on_a_common_factor", False),
    "fitted curve": (verdict, "is_a_fitted_curve", False),
    "series": (verdict, "is_a_series", False),
    "start of a series": (verdict, "may_begin_a_series", False),
    "too coarse": (verdict, "_too_coarse", None),
    "spectrum": (verdict, "_is_a_spectrum", False),
    "merely small": (verdict, "_merely_small", None),
    "drift": (verdict, "drifts", []),
    "rival": (verdict, "objection_from_rivals", None),
    "price of an approximation": (verdict, "_against_an_approximation", None),
    "too loose": (verdict, "_is_loose", False),
    "faint implicit rate": (verdict, "_faint_implicit_rate", None),
    "a series is better": (search, "_best_series", math.inf),
    "waves": (search, "diffusing_wave_speeds", {}),
    "simplest first": (search, "_may_imply", False),
    "surplus": (search, "_is_surplus", False),
}
RANKS = {name: rank for rank, name in enumerate(["right", "hedged", "missed", "untrue", "false"])}


def knocked_out(run: Run) -> tuple[str, dict[str, str]]:
    """The run's outcome, and its outcome without each condition that came into play."""
    used = set()

    def watched(name: str, function: Callable[..., Any], neutral: Any) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if (answer := function(*arguments)) != neutral:
                used.add(name)
            return answer

        return call

    with ExitStack() as patches:
        for name, (owner, attribute, neutral) in CONDITIONS.items():
            function = watched(name, getattr(owner, attribute), neutral)
            patches.enter_context(patch.object(owner, attribute, function))
        usual = replay(run).score.outcome
    without = {}
    for name in sorted(used):
        owner, attribute, neutral = CONDITIONS[name]
        with patch.object(owner, attribute, lambda *_, neutral=neutral: neutral):
            without[name] = replay(run).score.outcome
    return usual, without


def main() -> None:
    arguments = parser_of(__doc__).parse_args()
    runs, worse, better = runs_of(arguments), Counter(), Counter()
    with pool_of(arguments) as pool:
        for run, (usual, without) in zip(runs, pool.map(knocked_out, runs), strict=True):
            for name, outcome in without.items():
                worse[name] += RANKS[outcome] > RANKS[usual]
                better[name] += RANKS[outcome] < RANKS[usual]
                if outcome != usual:
                    print(f"{name}: {run.name}, {run.noise:.0%}: {usual} becomes {outcome}")
    for name in CONDITIONS:
        print(f"Without '{name}', {worse[name]} of {len(runs)} are worse and {better[name]} better")


if __name__ == "__main__":
    main()
