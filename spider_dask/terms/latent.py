"""Libraries for laws that hold up to something that nobody measured, such as a pressure.

Each term is replaced by a derivative of it in which that quantity vanishes, and keeps its name.
Integration by parts then moves the derivative onto the weight.
"""

from collections.abc import Sequence
from dataclasses import replace

from spider_dask.terms import tensor as algebra
from spider_dask.terms.tensor import UNNAMED, Tensor
from spider_dask.terms.term import Term, Vocabulary

# In the order in which they are removed, and as they are named in a result.
LATENT = {"gradient": "a gradient", "steady": "a steady source", "uniform": "a uniform source"}


def in_words(latent: Sequence[str]) -> str:
    return "up to " + " and ".join(LATENT[each] for each in latent)


def without(term: Term, latent: Sequence[str], vocabulary: Vocabulary) -> Term:
    if not latent:
        return term
    value = Tensor(UNNAMED * term.rank, term.components)
    if "gradient" in latent:
        value = algebra.curl(value, vocabulary.frame)
    if "steady" in latent:
        value = algebra.partial(value, "t", vocabulary.frame)
    if "uniform" in latent:
        value = algebra.gradient(value, vocabulary.frame)
    return replace(term, components=value.entries, latent=tuple(latent), underived=term)
