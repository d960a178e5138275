"""The one number by which whole models are compared."""

from collections.abc import Mapping, Sized

from spider_dask.selection.standing import Standing

# By component, since a trial may take a vector apart.
Standings = Mapping[int, Standing]

# More than any equation scores, so that no gain elsewhere makes up for the loss of one.
_WITHOUT_AN_EQUATION = 1000.0
# As much as a first derivative. Scores differ by less between two samples of the same data.
_OPTION = 0.5


def cost(standings: Standings, options: Sized) -> float:
    """Lower is better: the mean score of the components' equations, and a price for each option."""
    scores = [min(each.score, _WITHOUT_AN_EQUATION) for each in standings.values()]
    return sum(scores) / len(scores) + _OPTION * len(options)
