"""Data in the units that a model's coefficients expect."""

from collections.abc import Sequence

from spider_dask.data.units import in_units_of_model
from spider_dask.integrals.setup import Setup, prepare
from spider_dask.results.relation import Relation


def for_model(setup: Setup, relations: Sequence[Relation]) -> Setup:
    """Return the setup with its data in the units of the data that the relations came from."""
    if not relations:
        return setup
    units = [pair for relation in relations for pair in relation.data_units]
    opened = tuple(in_units_of_model(source, units) for source in setup.opened)
    return setup if opened == setup.opened else prepare(opened, setup.asked)
