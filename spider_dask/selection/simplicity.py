"""Tells a law from an identity, and from the square or a multiple of something simpler."""

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.terms.kinship import differ_only_in_a_function, quotients, shares_a_field
from spider_dask.terms.polynomial import total_orders


def is_simplest(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """False for what fits only through the form of its terms."""
    terms = [reduced.library.terms[number] for number in estimate.terms]
    return not (
        differ_only_in_a_function(terms, reduced.vocabulary)
        or _is_a_square(reduced, estimate)
        or _rests_on_a_common_factor(reduced, estimate)
    )


def _is_a_square(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether it would fit almost as well if time, or else space, were stretched a little.

    If a law leaves a share e, its square leaves e^2 and so fits far better. But stretching time
    changes a law by the whole of its time derivative, and a square only by a share e of its terms.
    """
    terms = [reduced.library.terms[number].written for number in estimate.terms]
    orders = [np.array([total_orders(monomial) for _, monomial in t.vector]) for t in terms]
    in_time = np.array([each[:, 0].max() for each in orders])
    in_all = np.array([each.sum(axis=1).max() for each in orders])
    change = estimate.coefficients * (in_time if in_time.any() else in_all - in_all.min())
    together, apart = change @ estimate.signal @ change, estimate.signal.diagonal() @ change**2
    return bool(limits.MARGIN**2 * abs(together) < apart)


def _rests_on_a_common_factor(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether it is a factor times a quotient that is no law.

    A quotient that is one would have been found first, as the simpler, and have pruned this.
    """
    terms = [reduced.library.terms[number] for number in estimate.terms]
    if divided := quotients(terms):
        return all(map(reduced.was_searched, divided))
    if not shares_a_field(terms, reduced.vocabulary):
        return False
    # Contracted with the factor, the quotient has no rows of its own. It is a mere mean profile
    # if it cancels on the stand-ins too.
    lawless = estimate.weighted.lawless[np.ix_(estimate.terms, estimate.terms)]
    values = estimate.coefficients
    return bool(limits.MARGIN**2 * (values @ lawless @ values) < np.diag(lawless) @ values**2)
