"""How often `discover` is right on the suite, and in which way it is wrong.

    python -m benchmarks.trust [--groups schemes,textbook,systems,traps,sparse] [--aside]
        [--hints] [--seeds 3] [--noise 0,0.05] [--blur 1] [--only NAME,...] [--fresh] [--show]

With --hints each case gets the options that a user would give, and the library does not grow.
Without --aside it runs the two thirds that the method is developed on. The other third is for
reporting only: change nothing in the method for the sake of one of its cases. --fresh integrates
everything again, as a user's run does, and --show prints each result that is not right.
"""

import argparse
import multiprocessing
import statistics
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.suite.replay import GROUPS, Outcome, Run, replay


def tally(outcomes: Sequence[Outcome]) -> str:
    scores = [each.score for each in outcomes]
    runs = Counter(each.outcome for each in scores)
    laws = {key: sum(getattr(each, key) for each in scores) for key in ("held", "hedged", "missed")}
    covered = [flag for each in scores for flag in each.covered]
    return (
        f"{runs['right']} of {len(scores)} runs right; "
        + f"laws {', '.join(f'{count} {key}' for key, count in laws.items())}; "
        + f"runs with an untrue relation listed {runs['untrue'] + runs['false']}, "
        + f"said to hold {runs['false']}; intervals that cover {sum(covered)} of {len(covered)}; "
        + f"median {statistics.median(each.seconds for each in outcomes):.1f} s"
    )


def parser_of(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--groups", default=",".join(GROUPS))
    parser.add_argument("--aside", action="store_true")
    parser.add_argument("--hints", action="store_true")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--noise", default="0,0.05")
    parser.add_argument("--blur", type=float, default=0.0, help="1 for noise like that of PIV")
    parser.add_argument("--only", default="")
    parser.add_argument("--processes", type=int, default=2)
    return parser


def runs_of(arguments: argparse.Namespace) -> dict[Run, str]:
    """The runs that the arguments ask for, each with its group."""
    return {
        Run(case.name, noise, arguments.first_seed + seed, arguments.blur, arguments.hints): group
        for group in arguments.groups.split(",")
        for case in GROUPS[group]
        if case.set_aside == arguments.aside
        if any(word in case.name for word in arguments.only.split(","))
        for noise in map(float, arguments.noise.split(","))
        for seed in range(arguments.seeds)
    }


def pool_of(arguments: argparse.Namespace) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(arguments.processes, multiprocessing.get_context("spawn"))


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--fresh", action="store_true")
    parser.add_argument("--show", action="store_true")
    arguments = parser.parse_args()
    runs, totals = runs_of(arguments), {}
    with pool_of(arguments) as pool:
        for outcome in pool.map(partial(replay, cached=not arguments.fresh), runs):
            run, scored = outcome.run, outcome.score
            totals.setdefault(f"{runs[run]}, {run.noise:.0%} noise", []).append(outcome)
            wrong = "".join(f"\n    {text}" for text in (*scored.false, *scored.untrue))
            label = f"{run.name}, {run.noise:.0%}, seed {run.seed}"
            print(f"{label}: {scored.outcome} ({outcome.seconds:.1f} s){wrong}", flush=True)
            if arguments.show and scored.outcome != "right":
                print("        " + outcome.text.replace("\n", "\n        "))
    for label, outcomes in totals.items():
        print(f"{label}: {tally(outcomes)}")


if __name__ == "__main__":
    main()
