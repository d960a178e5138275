import re
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from spider_dask import discover
from spider_dask.results.render.mathml import mathml
from spider_dask.terms.parse import parse_term
from tests.results.support import HOSTILE, holding, with_model, with_snapshot

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]


@pytest.fixture
def opened(tmp_path):
    """Opens HTML in a browser, and checks that all of it loads and that it asks for nothing."""
    if not CHROMIUM:
        pytest.skip("there is no Chromium")
    api = pytest.importorskip("playwright.sync_api")

    @contextmanager
    def open_page(html):
        file, requests, errors = tmp_path / "report.html", [], []
        file.write_text(html, encoding="utf-8")
        with api.sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()
            page.on("request", lambda request: requests.append(request.url))
            # Whatever the page's own policy blocks is reported here.
            page.on("console", lambda message: errors.append(message.text))
            page.goto(file.as_uri())
            assert page.evaluate("[...document.images].every(each => each.naturalWidth > 0)")
            yield page
        assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
        assert not errors

    return open_page


def test_the_report_is_typeset_and_fits_a_phone(channel, opened):
    with opened(channel.to_html()) as page:
        assert page.locator("#model .equation").count() == len(channel.relations)
        assert "\\" not in page.inner_text("body")
        momentum = page.locator(f"#relation-{channel.relations.index(holding(channel, 'dt u'))}")
        assert "0.062" in momentum.locator(".terms").first.inner_text()
        base, power = (each.bounding_box() for each in momentum.locator("msup > *").all()[:2])
        assert power["y"] + power["height"] < base["y"] + base["height"] - 2
        momentum.get_by_text("Terms along the curve").click()
        assert momentum.locator(".chosen td").first.inner_text() == "4"
        assert momentum.get_by_alt_text("Pareto curve").is_visible()
        assert page.get_by_alt_text("subdomains").is_visible()
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_names_stay_text(heat, client, opened):
    result = with_model(discover(heat.rename(c=HOSTILE)), warnings=(HOSTILE,))
    result = with_snapshot(result, variable=HOSTILE)
    result = replace(result, _summary={**result._summary, "data": [HOSTILE]})
    with opened(result.to_html() + result._repr_html_()) as page:
        assert page.title() == f"Equations of {HOSTILE}"
        assert page.locator(".warning").all_inner_texts() == [HOSTILE] * 2
        assert page.locator("[onerror]").count() == 0


def test_markup_in_a_formula_stays_text():
    assert "<b>" not in mathml(r"\text{<b>}")


@pytest.mark.parametrize(
    "term",
    ["dev(grad u)", "skew(grad u)", "curl u", "Dt p", "eps_ijk d_j u_k", "(grad u)^T.e_x", "p/2"],
)
def test_every_notation_becomes_mathml(channel, term):
    assert "\\" not in mathml(parse_term(term, channel._q.vocabulary).latex)


def test_what_is_not_a_law_is_shown_apart(channel):
    momentum = holding(channel, "dt u")
    doubted = replace(momentum, terms=momentum.terms[:2], unexplained=0.37, reason=None)
    result = with_model(
        channel,
        relations=(replace(momentum, small_terms=holding(channel, "lap p").terms[:1]),),
        coincidences=(holding(channel, "div u"),),
        candidates=(),
        libraries=tuple(replace(each, closest=doubted) for each in channel._model.libraries),
    )
    for html in (result.to_html(), result._repr_html_()):
        assert 'title="lap p"' in html.partition("a diagnostic of the data")[2]
        assert "div u = 0" in html.partition("too many to be laws")[2]
        assert doubted.text in html.partition("not laws")[2].partition("37% unexplained")[0]


# The terms of each relation that the page must show.
SHOWN = {
    "noise": [],
    "one axis": [],
    "one snapshot": [["dy c", "dx dx c"]],
    "holes": [["dt c", "dx dx c"]],
    "a zero field": [["dt c", "dx dx c"]],
}
ODD_DATA = {
    "noise": lambda heat: heat.copy(data={"c": np.random.default_rng(0).random(heat.c.shape)}),
    "one axis": lambda heat: heat.isel(t=0, drop=True),
    "one snapshot": lambda heat: heat.rename(t="y"),
    "holes": lambda heat: heat.where((heat.x > 0.5) | (heat.t > 0.2)),
    "a zero field": lambda heat: heat.assign(b=0 * heat.c),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ODD_DATA)
def test_odd_data_has_a_report(heat, client, name):
    result, expected = discover(ODD_DATA[name](heat), symmetry="none"), SHOWN[name]
    html = result.to_html()
    articles = [each.partition("</article>")[0] for each in html.split("<article")[1:]]
    tables = [each.partition("</table>")[0] for each in articles]
    assert [re.findall('<td title="(.*?)"', each) for each in tables] == expected
    assert len(result.to_sympy()) == len(expected)
    assert ("No relation was found" in html) == (not expected)
    assert ("dropped for holes" in html) == (name == "holes")
    assert ("A slice of" in html) == (name != "one axis")


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_extreme_result_has_a_report(channel):
    momentum = holding(channel, "dt u")
    many = [replace(momentum, terms=momentum.terms * count) for count in range(1, 31)]
    zero = [replace(each, singular_values=(0.0, 0.0)) for each in channel._model.libraries]
    result = with_model(channel, relations=tuple(many), libraries=tuple(zero))
    html = with_snapshot(result, values=np.full((48, 48), np.nan)).to_html()
    assert (html.count("<article"), html.count('alt="Pareto curve"')) == (30, 12)
