"""The dashboard in a real browser. The test's folder keeps a screenshot."""

import re
import shutil
import time
from contextlib import closing

import pytest
from dask import delayed

from spider_dask import ClusterOptions, connect
from spider_dask.cluster.runner import run_tasks
from tests.cluster.support import command

# The plots are canvases, so ask the page for the data that it draws.
TASK_STREAM = """() => [...Bokeh.documents[0].all_models]
    .filter(model => model.type == "ColumnDataSource" && "worker_thread" in model.data)
    .flatMap(model => [...model.data.name])"""
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"

pytestmark = pytest.mark.slow


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no Chromium")
    with playwright.sync_playwright() as driver:
        flags = [OFFLINE, "--no-proxy-server", "--disable-quic", "--disable-gpu"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def row(page, pattern):
    return page.locator("tr").filter(has_text=re.compile(pattern)).first


def test_the_printed_link_shows_the_tasks_of_a_run(page, run, undisturbed, tmp_path):
    with command(tmp_path, "cluster", "access", "--workers", 2, "--memory-limit", "1GB") as server:
        server.wait_for(lambda: "--scheduler" in server.log)
        page.goto(re.search(r"Dashboard: (http://127\.0\.0\.1:\S+)", server.log)[1])
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        with run.paused("--scheduler", "access") as driver:
            page.wait_for_function(f"({TASK_STREAM})().includes('integrate_subdomains')")
            row(page, r"Integrating subdomains\s*\d+ of \d+.*(starting|left)").wait_for()
            page.screenshot(path=tmp_path / "dashboard.png")
            assert driver.finish() == 0, driver.log
        row(page, r"Integrating subdomains\s*(\d+) of \1.*(tasks/s|s/task)\s*took").wait_for()

        with connect(ClusterOptions(scheduler=tmp_path / "access")) as client:
            naps = (delayed(time.sleep)(0.05) for _ in range(5000))
            left = row(page, r"Napping\s*\d,\d{3} of 6,000.*(tasks/s|s/task).* left")
            results = run_tasks(client, naps, total=6000, label="Napping", done=1000)
            with closing(results):
                assert any(left.count() for _ in results)
    run.assert_same_as(undisturbed)
