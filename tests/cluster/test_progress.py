import logging
import sys

import pytest

from spider_dask.cluster.progress import Progress


def run(total, seconds_each, done=0):
    now = 0.0
    progress = Progress("integrate", total, done, clock=lambda: now)
    for _ in range(done, total):
        progress.show(workers=2)
        now += seconds_each
        progress.advance()
    progress.close()


@pytest.fixture
def verbose(caplog):
    caplog.set_level(logging.INFO, "spider_dask")


def test_rate_and_time_left_count_only_this_run(verbose, capsys):
    run(total=1000, seconds_each=0.5, done=400)
    lines = capsys.readouterr().err.splitlines()
    assert lines[1] == "integrate: 410/1000 tasks, 2 workers, 2.0 tasks/s, 5 min left"
    assert lines[-1] == "integrate: 1000/1000 tasks after 5 min"


def test_the_log_of_a_day_is_short_and_plain(verbose, capsys):
    run(total=86_400, seconds_each=1)
    log = capsys.readouterr().err
    assert 100 < log.count("\n") < 200
    assert "\r" not in log and "\x1b" not in log


def test_a_terminal_gets_one_line(verbose, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(total=10, seconds_each=3)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "3.0 s/task, 3 s left" in shown


def test_silent_unless_asked(caplog, capsys):
    caplog.set_level(logging.WARNING, "spider_dask")
    run(total=10, seconds_each=3)
    assert capsys.readouterr().err == ""
