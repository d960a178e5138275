"""The dashboard in a real browser. The test's folder keeps a screenshot."""

import re
import shutil

import pytest

from tests.cluster.support import command

# The plots are canvases, so ask the page for the data that it draws.
PROGRESS_BARS = """() => [...Bokeh.documents[0].all_models]
    .filter(model => model.type == "ColumnDataSource" && "show-name" in model.data)
    .flatMap(model => [...model.data.name])"""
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
        yield browser.new_page(viewport={"width": 1280, "height": 720})
        browser.close()


def test_the_printed_link_shows_the_tasks_of_a_run(page, run, undisturbed, tmp_path):
    with command(tmp_path, "cluster", "access", "--workers", 2, "--memory-limit", "1GB") as server:
        server.wait_for(lambda: "--scheduler" in server.log)
        page.goto(re.search(r"Dashboard: (http://127\.0\.0\.1:\S+)", server.log)[1])
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        with run.paused("--scheduler", "access") as driver:
            for plot in (TASK_STREAM, PROGRESS_BARS):
                page.wait_for_function(f"({plot})().includes('integrate_subdomains')")
            page.screenshot(path=tmp_path / "dashboard.png")
            assert driver.finish() == 0, driver.log
    run.assert_same_as(undisturbed)
