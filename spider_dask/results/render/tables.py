"""The numbers of a model as labelled tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spider_dask.results.relation import LibrarySummary, Relation
from spider_dask.results.render.text import columns

_OF_RELATIONS = ("library", "derived", "relative_residual", "verdict")


def term_table(relations: Sequence[Relation]) -> pd.DataFrame:
    shown = columns([term for relation in relations for term in relation.terms])
    rows = [
        (
            number,
            term.name,
            *(getattr(term, key) for key in shown),
            *(getattr(relation, key) for key in _OF_RELATIONS),
        )
        for number, relation in enumerate(relations)
        for term in relation.terms
    ]
    index = ["relation", "term"]
    return pd.DataFrame(rows, columns=[*index, *shown, *_OF_RELATIONS]).set_index(index)


def spectrum(library: LibrarySummary) -> xr.Dataset:
    """Both `mode` and `smallest` count from the smallest singular value."""
    vectors = np.reshape(library.smallest_vectors, (-1, len(library.terms)))
    # With fewer rows than terms, the values that the SVD leaves out are zero.
    missing = [0.0] * (len(library.terms) - len(library.singular_values))
    return xr.Dataset(
        {
            "singular_value": ("mode", [*missing, *reversed(library.singular_values)]),
            "vector": (("smallest", "term"), vectors),
        },
        {"term": list(library.terms)},
    )
