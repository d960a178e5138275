from dataclasses import replace

HOSTILE = r"""<img src="missing.png" onerror="document.title='run'"> $\bad{ & 5%_#"""


def holding(result, term):
    return next(each for each in result.relations if term in each.coefficients)


def with_model(result, **changes):
    return replace(result, _model=replace(result._model, **changes))


def with_snapshot(result, **changes):
    snapshot = replace(result._q.snapshot, **changes)
    return replace(result, _q=replace(result._q, snapshot=snapshot))
