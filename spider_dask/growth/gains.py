"""Whether one library accounts for the fields better than another."""

import math
from collections.abc import Mapping

from spider_dask.regression import limits
from spider_dask.selection.standing import Standing, Status

# By component, since a trial may take a vector apart.
Standings = Mapping[int, Standing]

_NEARLY_NEGLIGIBLE = limits.MARGIN * limits.NEGLIGIBLE


def is_better(new: Standings, old: Standings) -> bool:
    """Some field gains, and none loses. More terms always fit better, which is no gain."""
    changes = [change(new[number], old[number]) for number in old]
    return max(changes) > 0 <= min(changes)


def is_as_good(new: Standings, old: Standings) -> bool:
    return all(new[k].status >= old[k].status and new[k].terms <= old[k].terms for k in old)


def change(new: Standing, old: Standing) -> int:
    """Positive for a gain, negative for a loss."""
    if old.holds or Status.NOTHING is new.status:
        return new.status - old.status
    if _says_nothing_new(new, old):
        return 0
    if old.status is Status.NOTHING:
        return int(_is_credible(new))
    if old.is_close and _spoils(new, old):
        return -1
    return int(_settles(new, old) or (_is_credible(new) and _is_closer(new, old)))


def _says_nothing_new(new: Standing, old: Standing) -> bool:
    # Without time, a product vanishes wherever its factors lie apart, and profiles fit anything.
    if not new.time_order and (new.terms == 1 or not new.holds):
        return True
    # An equation within the errors gains nothing by being differentiated, or given a latent part.
    leaves_more_open = new.is_partial and not old.is_partial
    if _is_within_errors(old) and leaves_more_open and new.terms == old.terms:
        return True
    # A wider library asks more of each term, so a faint one may be lost without being refuted.
    return set(new.shapes) < set(old.shapes)


def _is_credible(new: Standing) -> bool:
    """Among so many libraries, some will give a loose fit to anything."""
    return new.holds or new.is_close or _is_within_errors(new)


def _is_within_errors(standing: Standing) -> bool:
    return standing.status is Status.UNCERTAIN and standing.bound < limits.MOST_UNEXPLAINED


def _spoils(new: Standing, old: Standing) -> bool:
    # Any approximate linear law, applied twice, fits far better.
    if new.time_order > old.time_order:
        return True
    # One further term may be just what the wider library is for.
    return not new.holds and new.length > old.length + 1 and new.score > old.score


def _settles(new: Standing, old: Standing) -> bool:
    # A residual just below the negligible is no better than one just above it.
    is_all_but_exact = old.status is Status.APPROXIMATE and old.bound < _NEARLY_NEGLIGIBLE
    is_as_plain = new.length <= old.length or old.is_partial
    return new.status is Status.GOVERNED and is_as_plain and not is_all_but_exact


def _is_closer(new: Standing, old: Standing) -> bool:
    """By a margin, since a relation with more derivatives may fit only by its larger errors."""
    margin = math.log(limits.MARGIN)
    are_both_uncertain = new.status is old.status is Status.UNCERTAIN
    if old.is_partial and not new.is_partial and new.bound < old.bound:
        # A whole equation may spend a few terms on what the other leaves open.
        margin *= -2
    elif are_both_uncertain and not new.is_partial and new.length < old.length:
        # Where both fit within the errors, a shorter one needs no lead.
        margin = 0
    return new.score + margin < old.score
