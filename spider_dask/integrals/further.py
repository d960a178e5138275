"""Further columns of Q, on the same subdomains, for the few products that selection asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spider_dask.grid import Floats
from spider_dask.integrals.assemble import pass_integrals
from spider_dask.integrals.execute import Totals
from spider_dask.integrals.magnitudes import with_magnitudes
from spider_dask.integrals.outlook import Outlook
from spider_dask.integrals.passes import Pass, job_for
from spider_dask.integrals.setup import Setup
from spider_dask.integrals.vocabulary import in_stored_values
from spider_dask.qmatrix import Table
from spider_dask.regression.problem import Booleans
from spider_dask.terms.frame import FLAT
from spider_dask.terms.parts import Part
from spider_dask.terms.polynomial import ONE
from spider_dask.terms.truncation import expanded


@dataclass(frozen=True, eq=False)
class FurtherPass:
    """Called with parts on the grid, it returns their (row, part) table in the data's units."""

    setup: Setup
    outlook: Outlook
    bulk: Pass
    # The subdomains of the bulk that touch no hole, and the noise's variance by source.
    whole: Booleans
    variances: Floats
    run: Callable[[Pass], Totals]

    def __call__(self, parts: Sequence[Part]) -> Table:
        setup, products = with_magnitudes(self.setup, [expanded(part) for part in parts])
        outputs = [*(in_stored_values(setup.layout, each, FLAT) for each in products), ONE]
        job = job_for(setup, self.outlook.accesses, self.outlook.noise, outputs, self.bulk.sample)
        again = replace(self.bulk, job=replace(job, survey_stride=0))
        totals = self.run(again)
        # The rows must be those of Q, even if a further stencil reaches into a hole.
        features = np.where(self.whole[:, None, None], np.nan_to_num(totals.features), np.nan)
        table = pass_integrals(again, replace(totals, features=features), self.variances).outputs
        return table.map(lambda columns: columns[:, :-1])
