"""What the console and a Result say of outages, batteries, ramps and the reserve available."""

import pickle
import re
import shlex
from pathlib import Path

import pandas
import pytest

import aaopf
from aaopf.compat.results import current_summary
from aaopf.outputs.day_wording import day_alerts
from aaopf.outputs.report.day_sheets import day_sheets
from aaopf.outputs.report.page import report_lines
from days import BATTERY, command, slow_day, small_day, table, times
from networks import PMIN, RATE, branch, changed, extended, merit_order

NAMES = "mpc.gen_name = {'Coal'; 'Gas'}; mpc.bus_name = {'Hill'; 'Town'};"


def said(printed):
    return " ".join(printed.out.split())


def replays(printed):
    """Each command as a shell would split it, with the MW that stand above it."""
    pattern = r"sheds\s+up\s+to\s+([\d.]+)\s+MW(?:.|\n)*?\n  aaopf (opf .*)"
    listed = printed.out.partition("replays its worst outcome")[2]
    return [(mw, shlex.split(line)) for mw, line in re.findall(pattern, listed)]


def assert_each_replays(cli, printed, count):
    found = replays(printed)
    assert len(found) == count
    for mw, words in found:
        again = cli(*words)
        assert again.status == 4 and f"Load is shed: {mw} MW" in again.out, again.err


def two_lines():
    case = changed(merit_order(), "branch", 0, RATE, 60)
    return extended(case, branch=[branch(1, 2, r=0, x=0.02, rating=60)])


def test_a_run_says_what_it_did_not_check_and_the_reserve_available(cli, write, sources):
    case, wind = write("grid.m", merit_order()), sources("wind,2,wind,30,50")
    text = said(cli("run", case, "--uncertainty", wind, "--workers", 1))
    assert "Available 70.00 MW up and 80.00 MW down" in text
    for part in ("Outages None was studied", "no unit has a ramp rate", "No battery was studied"):
        assert part in text
    text = said(cli("run", case, "--uncertainty", wind, "--outage", "generator 2", "--workers", 1))
    assert "Every number is for the network without generator 2" in text


def test_a_runs_outages_are_named_and_replay_whatever_they_are_called(cli, write, sources):
    case, wind = write("it's a grid.m", two_lines(), NAMES), sources("wind,2,wind,0,30")
    outages = table("a list.csv", "name,branch,generator", [("$(x); it's", 1, ""), ("-a", "", 1)])
    options = "--uncertainty", wind, "--outages", outages, "--workers", 1
    printed = cli("run", case, *options, "--load-deviation", "0.5%", "--out", "my results")
    assert printed.status == 4 and printed.out.startswith("2 of 2 outages are not secure")
    assert "(Coal) sheds up to 70.60 MW (55.00 MW at the forecast)" in said(printed)
    assert re.search(r"flow limit \(\w+ end\), bus 1 \(Hill\) to bus 2 \(Town\)", said(printed))
    assert_each_replays(cli, printed, 2)
    result = aaopf.Result.open("my results")
    assert "insecure in 2 of 2 outages, ok when intact" in repr(result)
    assert "2 of 2 outages are not secure" in result._repr_html_()


def test_a_limit_keeps_its_text_and_has_its_place_beside_it(write, sources):
    case = write("grid.m", changed(merit_order(), "branch", 0, RATE, 50), NAMES)
    result = aaopf.run(case, uncertainty=sources("wind,2,wind,10,40"), shedding=900, workers=1)
    shedding = result.summary["shedding"]
    assert re.fullmatch(r"branch 1 flow limit \(\w+ end\)", shedding["causes"][0])
    assert shedding["limits"][0]["place"] == "bus 1 (Hill) to bus 2 (Town)"


def test_a_planned_days_outages_replay_with_its_commitment_and_schedule(cli):
    arguments = small_day(case=two_lines(), more=NAMES) | {"storage": table(*BATTERY)}
    span = f"{times(3)[1]}..{times(3)[2]}"
    printed = cli(*command(arguments, "--commit", "--outages", "generators", "--time", span))
    assert printed.status == 4 and "Outages that no plan can mend" in printed.out
    assert "this plan leaves" not in printed.out.lower()
    assert "The loss of a branch was not studied" in said(printed)
    assert re.search(rf"{times(3)[1]} +insecure .* 2 of 2\n", printed.out)
    assert {"--commitment", "--schedule", "--time"} <= set(replays(printed)[0][1])
    assert_each_replays(cli, printed, 2)


def test_a_quarter_of_an_hour_replays_on_the_night_that_the_clocks_go_back(cli):
    at = [f"2024-10-27 {time}" for time in ("02:45+02:00", "02:00+01:00", "02:15+01:00")]
    arguments = small_day(at=at) | {"storage": table(*BATTERY), "timezone": "Europe/Berlin"}
    printed = cli(*command(arguments, "--commit", "--outages", "generators", "--time", at[1]))
    assert_each_replays(cli, printed, 2)


def test_outages_that_a_plan_leaves_stand_apart_and_commands_follow_the_folder():
    result = aaopf.day(**small_day([(0, 10, 30)]), commit=True, outages="generators")
    result.summary["outages"] |= {"unmendable": ["generator 1"], "unmended": ["generator 2"]}
    pickle.loads(pickle.dumps(result)).write("moved")
    page = Path("moved/report.html").read_text(encoding="utf-8")
    left, beyond = re.findall(r'<section class="insecure">(.*?)</section>', page, re.DOTALL)
    assert "this plan leaves" in left and "generator 2" in left and "generator 1" not in left
    assert "no plan can mend" in beyond and "generator 1" in beyond
    assert f"--scenarios {Path('moved/scenarios.csv')}" in left


def test_a_period_with_no_solution_is_said_to_have_no_outage_studied(cli):
    arguments = small_day(case=changed(two_lines(), "gen", 0, PMIN, 50))
    arguments["storage"] = table(*BATTERY)
    printed = cli(*command(arguments, "--outages", "all", "--out", "out"))
    assert printed.status == 4 and "None was studied in 1 period." in said(printed)
    assert re.search(rf"{times(3)[2]} +no_solution +0 of 0\n", printed.out)
    assert aaopf.Result.open("out").figures()["outages"].data[0].z[0][2] is None


def test_an_unserved_day_and_a_broken_constraint_show_at_a_glance():
    result = aaopf.day(**small_day([(30, 40, 60)]))
    breach = {"constraint": "fuel[<b>]", "by": 2.5, "unit": "MWh", "members": 1}
    result.summary.update(status="unserved", broken_constraints=[breach])
    assert "unserved (a first ramp or a final energy is not met)" in repr(result)
    assert "breaks fuel[&lt;b&gt;] of commitment.py by 2.5 MWh" in result._repr_html_()


def test_no_command_is_given_for_an_input_in_memory():
    arguments = small_day([(0, 10, 30)])
    arguments["ranges"] = pandas.read_csv(arguments["ranges"])
    aaopf.day(**arguments, outages="generators", out="out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "An input was given in memory" in page and "<pre>aaopf" not in page


def test_a_day_says_what_is_spare_and_what_its_stops_cost(cli):
    arguments = small_day(case=changed(merit_order(), "gencost", 1, 2, 70))
    on = table("on.csv", "time,2", zip(times(3), (1, 1, 0), strict=True))
    printed = cli(*command(arguments, "--commitment", on))
    text = said(printed)
    assert f"{times(3)[1]} ok 110.00 10.00 40.00 20.00 110.00" in text
    assert f"Spare up 30.00 MW at the least, at {times(3)[1]}" in text
    assert "and not its 70.00 $ of stops" in printed.err and "$ for stops" not in text
    assert "Outages None was studied" in text


def test_ramps_that_bind_and_batteries_are_printed_and_reopen(cli):
    printed = cli(*command(slow_day(), "--ramps", "--out", "out"))
    assert printed.status == 0 and "Ramps Kept on any path" in said(printed)
    result = aaopf.Result.open("out")
    binding, schedule = result.binding_ramps, result.schedule
    assert set(binding.generator) == {1} and binding.generator.dtype == int
    bands = schedule.query("quantity == 'pg'").set_index("time")
    for row in binding.itertuples():
        assert row.band_mw == bands.loc[row.time, "highest" if row.way == "up" else "lowest"]
        assert 0 < row.band_mw < 100 and row.limit_mw == 100 * (row.way == "up")
    power = schedule.query("quantity == 'storage'")
    (line,) = re.findall(r"^<b>cell .*", printed.out, re.MULTILINE)
    held = power.highest - power.scheduled, power.scheduled - power.lowest
    for mw, cell in zip(held, re.split(r"  +", line)[-2:], strict=True):
        ends = [float(end) for end in cell.split(" to ")]
        assert (ends[0], ends[-1]) == pytest.approx((mw.min(), mw.max()), abs=0.006)
    text = said(cli(*command(slow_day())))
    assert re.search(r"Checked only from one forecast to the next: \d moves? pass", text)


def test_the_spare_after_an_outage_stands_beside_the_intact_one(cli):
    """Coal gives 40 to 70 MW, and gas can replace 50 of them; or coal could give 30 more."""
    text = said(cli(*command(small_day([(50, 80, 80)]), "--outages", "generators")))
    assert f"Spare up 80.00 MW at the least, at {times(1)[0]}, with no outage" in text
    assert "Spare then 0.00 MW up" in text
    only_gas = table("gas.csv", "name,generator", [("gas", 2)])
    assert "Spare then 30.00 MW up" in said(
        cli(*command(small_day([(50, 80, 80)]), "--outages", only_gas))
    )


def test_the_report_has_each_units_output_its_starts_and_its_reserve():
    arguments = small_day(more=NAMES)
    result = aaopf.day(
        **arguments, commitment=table("on.csv", "time,2", zip(times(3), (0, 1, 0), strict=True))
    )
    sheets = day_sheets(result.summary, result._tables)

    def rows(name):
        return [
            list(row) for row in zip(*(x["cells"] for x in sheets[name]["columns"]), strict=True)
        ]

    assert rows("outputs")[1:] == [["Coal", "80.0", "100.0", "40.0"], ["Gas", "off", "10.0", "off"]]
    assert rows("switches") == [
        [times(3)[1], "start", "2", "Gas", "10.0"],
        [times(3)[2], "stop", "2", "Gas", "10.0"],
    ]
    assert ["down: Gas", "", "10.0", ""] in rows("range_holders")


def test_the_banner_names_an_outage_with_no_solution_before_one_that_sheds():
    result = aaopf.day(**small_day([(0, 10, 30)]), outages="generators")
    worst = result.summary["outages"]["worst"]
    worst[0] |= {"status": "no_solution", "most_shed_mw": None}
    named = [line for line in day_alerts(result.summary) if line.startswith("The loss of")]
    assert "has no solution" in named[0] and "sheds up to" in named[1]


def test_a_run_prints_its_batteries(cli, write, sources):
    case, wind = write("grid.m", merit_order()), sources("wind,2,wind,30,50")
    printed = cli("run", case, "--uncertainty", wind, "--storage", table(*BATTERY), "--workers", 1)
    assert re.search(r"<b>cell +2 .* \d+\.\d\d to \d+\.\d\d\n", printed.out)
    assert "1 battery, within the energy stored for this period alone" in said(printed)


def test_the_sources_totals_keep_to_a_groups_band():
    arguments = small_day()
    rows = [("a", 2, "wind", "farms"), ("b", 2, "wind", "farms"), ("town", 2, "load", "")]
    table("sources.csv", "name,bus,kind,group", rows)
    ends = {"a": (0, 20, 40), "b": (0, 20, 40), "farms": (25, 40, 50), "town": (110, 120, 125)}
    rows = [(time, name, *ends[name]) for time in times(2) for name in ends]
    table("ranges.csv", "time,name,p_min_mw,forecast_mw,p_max_mw", rows)
    actuals = table("actuals.csv", "time,a,b,town", [(time, 10, 35, 118) for time in times(2)])
    aaopf.day(**arguments, actuals=actuals, out="out")
    totals = aaopf.Result.open("out").source_totals.query(f"time == '{times(1)[0]}'")
    assert totals.drop(columns="time").to_numpy().tolist() == [
        ["load", 110, 120, 125, 118],
        ["wind", 25, 40, 50, 45],
        ["net_load", 60, 80, 100, 73],
    ]


def test_check_describes_the_period_with_its_units(cli):
    small_day()
    table("sources.csv", "name,bus,kind", [("town", 2, "load")])
    rows = [(time, "town", 50, 60 + 30 * k, 99) for k, time in enumerate(times(2))]
    table("ranges.csv", "time,name,p_min_mw,forecast_mw,p_max_mw", rows)
    table("on.csv", "time,2", zip(times(2), (0, 1), strict=True))
    files = "--uncertainty", "sources.csv", "--ranges", "ranges.csv", "--commitment", "on.csv"
    first, second = (said(cli("check", "grid.m", *files, "--time", time)) for time in times(2))
    assert "1 generators" in first and "Load 60 MW" in first and "0 to 100 MW" in first
    assert "2 generators" in second and "Load 90 MW" in second and "0 to 150 MW" in second
    old = Path(__file__).parents[1] / "format1" / "models"
    assert (
        aaopf.check("grid.m", commitment="on.csv", time=times(1)[0], models=old)["generators"] == 1
    )


@pytest.mark.parametrize("folder", ["format2/stored", "format2/day"])
def test_an_earlier_releases_results_are_drawn_and_say_that_no_outage_was_studied(folder):
    result = aaopf.Result.open(Path(__file__).parents[1] / folder)
    assert result.figures() and "Outages: None was studied" in result._repr_html_()
    assert "None was studied" in "".join(
        report_lines(current_summary(result.summary), result._tables)
    )
