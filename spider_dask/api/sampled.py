"""The test of `discover` and `fit`, applied on a sample to the relations of a check."""

from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from spider_dask.checking.tally import Sampled
from spider_dask.cluster.progress import quietly
from spider_dask.cluster.runner import Runner
from spider_dask.errors import SpiderError
from spider_dask.fitting.models import fitted_model
from spider_dask.fitting.request import MODEL, request_for
from spider_dask.fitting.verdict import FreeFits
from spider_dask.integrals.integrate import integrate_q
from spider_dask.integrals.setup import Setup
from spider_dask.results.fitted import shown_model
from spider_dask.terms.claims import Claim, written


def sampled(client: Runner, setup: Setup, claims: Sequence[Claim]) -> list[Sampled]:
    """What that test says of each claim, or why it could not be made."""
    texts = [written(each.summands, each.latent) for each in claims]
    settings = replace(setup.asked, library="auto", terms=(), size=None, legendre=None)
    try:
        request = request_for(setup.opened, settings, texts, (), {}, ())
        with quietly():
            q = integrate_q(client, request.setup, None)
            with threadpool_limits(1):
                relations = request.models[MODEL]
                model = fitted_model(FreeFits(q, relations), relations, {})
    except SpiderError as error:
        return [Sampled(None, f"not tested. {error}")] * len(claims)
    found = [
        Sampled(
            shown.status,
            shown.verdict if shown.status else f"{shown.verdict}: {shown.reason}",
            judgement.finding.fit.is_exact and bool(judgement.finding.fit.solver_error),
        )
        for shown, judgement in zip(
            shown_model(q, model, {}).relations, model.judgements, strict=True
        )
    ]
    by_text = dict(zip(dict.fromkeys(texts), found, strict=True))
    return [by_text[text] for text in texts]
