"""The report, in headless Chromium."""

import os
import re
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

import aaopf
from aaopf import bundle
from aaopf.outputs.report import run_content, run_figures
from days import WINDS, slow_day, small_day, table, times
from networks import HEADER, PMIN, RATE, changed, merit_order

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
        page.wait_for_selector(".plot .main-svg")
        return page

    yield show
    page.context.close()
    assert trouble == []


@pytest.fixture
def page(show, run30, study30):
    return show(study30.parent / "results")


def column(page, name, title):
    place = page.locator(f"#table-{name} th").all_inner_texts().index(title) + 1
    return page.locator(f"#table-{name} tbody td:nth-child({place})").all_inner_texts()


def drawn(page, chart, trace, axis):
    return page.evaluate(f"document.getElementById('plot-{chart}').data[{trace}].{axis}")


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_it_opens_with_the_answer(page, run30, study30):
    cards = page.inner_text(".cards")
    for key in ("reserve_up_mw", "reserve_down_mw", "cost_lower", "cost_upper"):
        assert f"{run30.summary[key]:.2f}" in cards
    assert "It does not mean proven" in page.inner_text("main")
    assert (study30.parent / "results" / "report.html").stat().st_size < 8e6
    assert "centre" not in page.inner_text("main").lower()
    record = page.inner_text("#record")
    for fact in ("thirty.dat", aaopf.__version__, run30.summary["created"][:10], "Pirnia"):
        assert fact in record
    assert_fits_a_phone(page)


def test_hovering_shows_the_values(page, run30):
    page.locator("#plot-pg").scroll_into_view_if_needed()
    page.locator("#plot-pg .scatterlayer .point").first.hover(force=True)
    unit = run30.intervals.iloc[0]
    text = page.locator("#plot-pg .hovertext").text_content()
    shown = re.search(r"Verified interval: (\S+) to (\S+) MW", text).groups()
    assert list(map(float, shown)) == pytest.approx([unit.lower, unit.upper], abs=0.0051)
    assert "Limits: 0.00 to 80.00 MW" in text


def test_a_chart_is_saved_as_svg(page):
    with page.expect_download() as saved:
        page.locator("[data-quantity=vm] .save").click()
    drawing = ElementTree.parse(saved.value.path()).getroot()
    assert saved.value.suggested_filename == "vm.svg" and "Forecast" in "".join(drawing.itertext())


@pytest.mark.parametrize(
    ("formulation", "says"), [("dc", "no voltage magnitudes"), ("soc", "no operating point")]
)
def test_it_says_what_a_formulation_leaves_out(formulation, says):
    given = {"formulation": formulation, "method": "paper", "workers": 1, "out": "out"}
    result = aaopf.run(merit_order(), load_deviation=5, **given)
    text = Path("out/report.html").read_text(encoding="utf-8").partition("</main>")[0]
    assert says in text.partition("What was checked")[0]
    assert "left every symbol its whole range" in text
    assert ("vm" in result.figures()) == (formulation == "soc")
    assert not re.search(r"\b(nan|none MW)\b", text, re.IGNORECASE)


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
    monkeypatch.setattr(run_content, "_MOST_OF_A_KIND", 12)
    monkeypatch.setattr(run_figures, "MOST_BARS", 10)
    found = aaopf.run("ieee30", max_solves=2, out="out", workers=1).intervals
    page, vm = show("out"), found[found.quantity == "vm"].set_index("element")

    def shown():
        return vm.loc[list(map(int, drawn(page, "vm", 0, "x")))]

    assert len(shown()) == 10 and (vm.upper - vm.lower).idxmax() == shown().index[0]
    page.select_option("section[data-quantity=vm] select", "vm_near_limit")
    room = (vm.limit_upper - vm.upper).combine(vm.lower - vm.limit_lower, min)
    assert room[shown().index].max() == pytest.approx(room.nsmallest(10).max(), abs=1e-5)
    assert f"intervals.csv has all {len(found)}" in page.inner_text("#table-intervals")
    assert "not converged" in page.inner_text(".alert")


def test_the_cases_names_and_the_options_are_shown(show, write, sources):
    names = "mpc.gen_name = {'<b>coal'; 'gas'}; mpc.bus_name = {'Hill'; 'Town'};"
    case, wind = write("grid.m", merit_order(), names), sources("wind,2,wind,30,50")
    aaopf.run(case, uncertainty=wind, shedding=900, out="out", workers=1)
    page = show("out")
    assert column(page, "providers", "Generator") == ["<b>coal"]  # the gas unit does not move
    assert page.locator("#plot-pg .xtick").all_text_contents() == ["<b>coal", "gas"]
    assert drawn(page, "vm", 0, "x") == ["1 Hill", "2 Town"]
    assert drawn(page, "flow", 0, "x") == ["1 (1→2)"]
    assert "--shedding 900" in page.inner_text("#record")


def test_a_branchs_limit_is_shown_with_its_buses(show, write, sources):
    names = "mpc.bus_name = {'Hill'; '<b>Town'};"
    case = write("grid.m", changed(merit_order(), "branch", 0, RATE, 85), names)
    aaopf.run(case, uncertainty=sources("wind,2,wind,30,50"), out="out", workers=1)
    page = show("out")
    rows = zip(column(page, "limits", "Limit"), column(page, "limits", "Where"), strict=True)
    places = {place for limit, place in rows if limit.startswith("branch")}
    assert places == {"bus 1 (Hill) to bus 2 (<b>Town)"}


def test_an_objective_that_is_no_cost_keeps_its_digits(show, write, sources, edited):
    models = edited(
        "from pyomo.environ import Expression, Objective\n"
        "model.tiny = Expression(rule=lambda m: 1e-4 * m.pg[1])\n"
        "model.del_component(next(model.component_objects(Objective)))\n"
        "model.cost = Objective(rule=lambda m: 1e-3 * sum(m.pg[g] ** 2 for g in m.GENERATORS))"
    )
    case, wind = write("grid.m", merit_order()), sources("wind,2,wind,30,50")
    aaopf.run(case, uncertainty=wind, models=models, track=["tiny"], out="out", workers=1)
    page = show("out")
    cards = page.inner_text(".cards")
    assert "$" not in cards and re.search(r"0\.000320\d* +at the forecast", cards)
    assert drawn(page, "tiny", 0, "base") == pytest.approx([3.5e-5], rel=0.05)


def test_a_day_opens_with_its_reserves_and_the_periods_at_risk(show):
    case = changed(merit_order(), "gen", 0, PMIN, 50)
    names = "mpc.gen_name = {'</script>'; 'gas'};"
    arguments = small_day(case=case, more=names, actuals=[35, 40, 85])
    arguments["commitment"] = table("on.csv", "time,2", [(time, 0) for time in times(3)])
    aaopf.day(**arguments, shedding=1000, out="out")
    page = show("out")
    assert "2 of 3" in page.inner_text(".cards") and "not known" in page.inner_text(".cards")
    assert drawn(page, "reserves", 1, "y") == [pytest.approx(20), pytest.approx(10), None]
    shedding, unsolved = page.locator("details").all_text_contents()
    assert times(3)[1] in shedding and "20 MW at bus 2" in shedding
    assert times(3)[2] in unsolved and "no solution" in unsolved
    assert column(page, "shed", "Why") == ["every running unit is at its maximum output"]
    assert drawn(page, "dispatch", 2, "y") == [pytest.approx(85), None, None]
    assert drawn(page, "dispatch", 3, "y") == [None, pytest.approx(80), None]
    assert "".join(page.locator("#plot-holders_up .ytick").all_text_contents()) == "</script> "
    page.select_option("[data-figure=holders_up] select", "holders_down")
    assert drawn(page, "holders_up", 0, "z")[0][0] == pytest.approx(20, abs=1)
    assert_fits_a_phone(page)


def test_a_days_plan_is_drawn_and_its_folder_gives_the_same_charts(show):
    case = changed(merit_order(), "gen", 1, PMIN, 15)
    result = aaopf.day(**small_day(WINDS[:2], case=case, actuals=[35, 5]), commit=True, out="out")
    page = show("out")
    assert drawn(page, "commitment", 0, "z") == [[1, 1], [0, 1]]
    assert "not proven optimal" in " ".join(page.inner_text("main").split())
    assert aaopf.Result.open("out").figures() == result.figures()


def test_a_runs_outages_are_drawn_and_their_names_stay_text(show, write, sources):
    outages = table("list.csv", "name,generator", [(HOSTILE[0], 1), (HOSTILE[2], 2)])
    case, wind = write("grid.m", merit_order()), sources("wind,2,wind,30,50")
    aaopf.run(case, uncertainty=wind, outages=outages, out="out", workers=1)
    page = show("out")
    assert "1 of 2" in page.inner_text(".cards") and "1 secure, 1 not" in page.inner_text(
        "#checked"
    )
    assert drawn(page, "outages", 0, "x") == [pytest.approx(40, abs=0.01)]
    assert column(page, "outages", "Outage") == [HOSTILE[0], HOSTILE[2]]
    words = shlex.split(page.inner_text(".insecure pre"))
    assert words[words.index("--outage") + 1] == HOSTILE[0]
    assert_fits_a_phone(page)


def test_a_day_shows_outages_against_hours_its_batteries_and_its_ramps(show):
    actuals = table("actuals.csv", "time,wind", zip(times(3), (35, 45, 85), strict=True))
    result = aaopf.day(**slow_day(), ramps=True, outages="generators", actuals=actuals, out="out")
    page = show("out")
    shed = result.outages.query("outage == 'generator 1' and status == 'sheds_load'").most_shed_mw
    assert [mw for mw in drawn(page, "outages", 0, "z")[0] if mw] == pytest.approx(list(shed))
    assert drawn(page, "outages", 1, "z")[1] == [0, None, 0]  # the dear unit is needed once
    assert drawn(page, "reserves", 2, "y") == pytest.approx(list(result.periods.available_up_mw))
    assert drawn(page, "sources[wind]", 2, "y") == [35, None, 85]
    assert drawn(page, "sources[wind]", 3, "y") == [None, 45, None]
    stored = result.schedule.query("quantity == 'stored'")
    assert drawn(page, "stored[1]", 3, "y") == pytest.approx(list(stored.highest))
    assert column(page, "batteries", "Name") == ["<b>cell"]
    assert column(page, "binding_ramps", "Way") == list(result.binding_ramps.way)
    assert_fits_a_phone(page)
    assert aaopf.Result.open("out").figures() == result.figures()


def test_a_day_shows_the_coverage_asked_beside_that_seen(show):
    files = {name: bundle.DATA / "ieee30_day" / f"{name}.csv" for name in ("forecasts", "actuals")}
    fitting = {"day": "2024-06-13", "days": 2, "coverage": 90, "time": "2024-06-14 12:00"}
    sources = bundle.DATA / "ieee30_day" / "sources.csv"
    result = aaopf.day("ieee30", uncertainty=sources, **files, **fitting, out="out", workers=1)
    page = show("out")
    for key in ("record", "backtest"):
        seen = result.summary[key]["groups"]["all"]["covered_pct"]
        assert column(page, key, "Asked %") == ["90"]
        assert column(page, key, "Covered %") == [f"{seen:.1f}"]
    assert column(page, "backtest_misses", "Time") == list(result.backtest_misses.time)
    assert "None was studied" in page.inner_text("#checked")
    assert aaopf.Result.open("out").backtest_hours.dtypes.equals(result.backtest_hours.dtypes)
