"""The table of passes, which takes the place of Dask's progress bars on the status page."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from html import escape
from typing import Any

from distributed import Scheduler

from spider_dask.cluster.dashboard.board import posted
from spider_dask.cluster.progress import Report, format_duration

# The page's template has a place for the plot of this name.
_PLACE = "task_progress"
_REFRESH_MILLISECONDS = 500
_STYLE = """
:host { contain: size; overflow-y: auto; }
.bk-clearfix { width: 100%; }
table { width: 100%; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: 2px 8px; text-align: right; white-space: nowrap; }
th:first-child, td:first-child { text-align: left; }
td:nth-child(2), progress { width: 100%; }
"""
_HEADINGS = ("Pass", "", "Tasks done", "Rate", "Time")


@contextmanager
def showing_passes() -> Iterator[None]:
    """Meanwhile, a scheduler that starts in this process gets the table."""
    try:
        from distributed.dashboard.scheduler import applications
    except ImportError:  # Dask explains on the page itself that Bokeh does not fit.
        yield
        return
    plain = applications["/status"]
    applications["/status"] = partial(_status_page, plain)
    try:
        yield
    finally:
        applications["/status"] = plain


def _status_page(plain: Any, scheduler: Scheduler, extra: Any, document: Any) -> None:
    from bokeh.models.widgets.markups import Div

    plain(scheduler, extra, document)
    for bars in [root for root in document.roots if root.name == _PLACE]:
        document.remove_root(bars)
    panel = Div(name=_PLACE, sizing_mode="stretch_both", stylesheets=[_STYLE], disable_math=True)

    def refresh() -> None:
        panel.text = table(posted(scheduler))

    refresh()
    document.add_root(panel)
    document.add_periodic_callback(refresh, _REFRESH_MILLISECONDS)


def table(reports: Sequence[Report]) -> str:
    """HTML with a row for each."""
    if not reports:
        return "No run has started yet."
    rows = [_row("th", _HEADINGS), *(_row("td", _cells(report)) for report in reports)]
    return f"<table>{''.join(rows)}</table>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _cells(report: Report) -> tuple[str, ...]:
    if report.is_over:
        ending = "took" if report.done >= report.total else "stopped after"
        time = f"{ending} {format_duration(report.seconds)}"
    else:
        time = report.time_left or "starting"
    bar = f'<progress value="{report.done}" max="{report.total}"></progress>'
    return escape(report.label), bar, f"{report.done:,} of {report.total:,}", report.pace, time
