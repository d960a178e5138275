"""What the dashboard is told, and the table that it makes of it."""

import re
from functools import partial

import pytest
from dask import delayed
from distributed import Client

import spider_dask as sd
from spider_dask.cluster.dashboard.board import PASSES_SHOWN, Board, posted
from spider_dask.cluster.dashboard.panel import table
from spider_dask.cluster.progress import Progress, Report, quietly
from spider_dask.cluster.runner import run_tasks
from spider_dask.integrals import integrate
from tests.cluster.support import wait_until
from tests.manufactured import heat


def shown(client):
    reports = posted(client.cluster.scheduler)
    return [(each.label, each.done, each.total, each.is_over) for each in reports]


def tasks(count):
    return map(delayed(abs), range(count))


def test_a_pass_counts_tasks_that_the_scheduler_never_saw(client):
    results = run_tasks(client, tasks(600), total=1000, label="Resumed", done=400)
    next(results)
    label, done, total, is_over = shown(client)[0]
    assert (label, total, is_over) == ("Resumed", 1000, False) and done >= 400
    results.close()
    assert shown(client)[0] == ("Resumed", 401, 1000, True)


def test_the_latest_passes_stay_and_trials_do_not(client):
    for number in range(PASSES_SHOWN + 1):
        list(run_tasks(client, tasks(2), total=2, label=f"Pass {number}"))
    with quietly():
        list(run_tasks(client, tasks(2), total=2, label="Trial"))
    assert shown(client) == [(f"Pass {n}", 2, 2, True) for n in range(PASSES_SHOWN, 0, -1)]


def test_the_pass_of_a_driver_that_vanished_is_over(client):
    with Client(client.scheduler.address, set_as_default=False) as other:
        Board(other, Progress("Killed", 10, 3)).update()
        list(run_tasks(client, tasks(1), total=1, label="Later"))
        assert shown(client)[:2] == [("Killed", 3, 10, False), ("Later", 1, 1, True)]
    wait_until(lambda: ("Killed", 3, 10, True) in shown(client))


def test_a_pass_over_the_bulk_can_be_named(client, monkeypatch):
    monkeypatch.setattr(integrate, "execute", partial(integrate.execute, subject="other things"))
    sd.discover(heat())
    assert {"Integrating other things", "Integrating error"} <= {row[0] for row in shown(client)}


@pytest.mark.parametrize(
    ("report", "text"),
    [
        (Report("A", 1400, 2000, 500, 2.0), "A|1,400 of 2,000|2.0 tasks/s|5 min left"),
        (Report("A", 0, 8, 1, 0.0), "A|0 of 8|starting"),
        (Report("A", 8, 8, 32, 0.25, True), "A|8 of 8|4.0 s/task|took 32 s"),
        (Report("<b>", 2, 8, 2, 1.0, True), "&lt;b&gt;|2 of 8|1.0 tasks/s|stopped after 2 s"),
    ],
)
def test_rows(report, text):
    assert re.sub(r"(<[^>]*>)+", "|", table([report])).endswith(f"|Time|{text}|")
