"""The report, in headless Chromium."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import aaopf
from aaopf.outputs.report import run_content
from networks import HEADER, merit_order

BROWSER = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
FLAGS = "background-networking", "component-update", "sync", "quic", "gpu"
HOSTILE = "</script><script>alert(1)</script>", "<b>&amp;", "<img src=x onerror=alert(2)>"

pytestmark = pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH, or named in CHROMIUM")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{flag}" for flag in FLAGS)]
        browser = playwright.chromium.launch(executable_path=BROWSER, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def show(browser):
    """Open a folder's report. Any error, dialog or request beyond the page fails the test."""
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.endswith("/report.html") or trouble.append(r.url))

    def show(folder):
        page.goto(Path(folder, "report.html").absolute().as_uri())
        page.wait_for_selector("#plot-drivers .bars")
        return page

    yield show
    page.context.close()
    assert trouble == []


@pytest.fixture
def page(show, run30, study30):
    return show(study30.parent / "results")


def column(page, table, title):
    number = page.locator(f"#table-{table} th").all_inner_texts().index(title) + 1
    return page.locator(f"#table-{table} tbody td:nth-child({number})").all_inner_texts()


def test_it_opens_with_the_answer(page, run30, study30):
    cards = page.inner_text(".cards")
    for key in ("reserve_up_mw", "reserve_down_mw", "cost_lower", "cost_upper"):
        assert f"{run30.summary[key]:.2f}" in cards
    assert "It does not mean proven" in page.inner_text("main")
    assert (study30.parent / "results" / "report.html").stat().st_size < 8e6


def test_hovering_shows_the_values(page, run30):
    page.locator("#plot-pg").scroll_into_view_if_needed()
    page.locator("#plot-pg .scatterlayer .point").first.hover(force=True)
    unit = run30.intervals.iloc[0]
    text = page.locator("#plot-pg .hovertext").text_content()
    shown = re.search(r"Verified interval: (\S+) to (\S+) MW", text).groups()
    assert list(map(float, shown)) == pytest.approx([unit.lower, unit.upper], abs=0.0051)
    assert "Limits: 0.00 to 80.00 MW" in text


def test_tables_filter_and_sort(page, run30):
    page.fill("#table-intervals input", "voltage")
    page.click("#table-intervals th:has-text('Forecast')")
    voltages = run30.intervals.query("quantity == 'vm'").centre
    assert list(map(float, column(page, "intervals", "Forecast"))) == pytest.approx(
        sorted(voltages), abs=1e-4
    )
    page.fill("#table-intervals input", "voltage 3")
    assert column(page, "intervals", "Element") == ["3"]


def test_names_are_shown_as_text(show, write):
    rows = "".join(f"\n{name},2,wind,0,{9 - k}" for k, name in enumerate(HOSTILE))
    case = write("<i>grid.m", merit_order())
    aaopf.run(case, uncertainty=write("sources.csv", HEADER + rows), out="out", workers=1)
    page = show("out")
    assert page.inner_text("h1").startswith("<i>grid")
    assert column(page, "drivers", "Source") == list(HOSTILE)
    labels = page.locator("#plot-drivers .ytick text").all_text_contents()
    assert [label.strip() for label in labels[1:]] == ["<b>&amp;", "<img src=x …=alert(2)>"]


@pytest.mark.parametrize("method", ["paper", "verified"])
def test_monte_carlo_stands_beside_the_intervals(method, show):
    result = aaopf.run("ieee30", method=method, compare=20, out="out", workers=1)
    page = show("out")
    gaps = column(page, "one", "Monte Carlo's gap to the interval, %")
    assert gaps == [f"{error:.2f}" for error in result.comparison.error_pct]
    for name in ("plot-vm", "plot-pg", "plot-qg", "plot-vm_close_up", "plot-vm_deviation"):
        assert "Monte Carlo" in page.locator(f"#{name} .legend").text_content()
    # The three condensers have a centre of zero, and so no percentage.
    assert page.locator("#plot-pg_deviation .xtick").all_text_contents() == ["1", "4"]


def test_a_large_network_shows_what_moves_most_or_nears_a_limit(show, monkeypatch):
    monkeypatch.setattr(run_content, "_MOST_OF_A_KIND", 60)
    table = aaopf.run("pegase1354", max_solves=2, out="out", workers=1).intervals
    page, vm = show("out"), table[table.quantity == "vm"].set_index("element")

    def shown():
        return vm.loc[list(map(int, page.evaluate("document.getElementById('plot-vm').data[0].x")))]

    assert len(shown()) == 50 and (vm.upper - vm.lower).idxmax() == shown().index[0]
    page.select_option("section[data-quantity=vm] select", "vm_near_limit")
    room = (vm.limit_upper - vm.upper).combine(vm.lower - vm.limit_lower, min)
    assert room[shown().index].max() == pytest.approx(room.nsmallest(50).max(), abs=1e-5)
    assert f"intervals.csv has all {len(table)}" in page.inner_text("#table-intervals")
    assert "not converged" in page.inner_text(".alert")
