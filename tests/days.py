"""Small days for the tests, on the lossless two-bus network: 100 MW at 10, then 50 MW at 30."""

from pathlib import Path

from aaopf.compat.copies import read_models
from aaopf.inputs.periods import load_periods
from aaopf.jobs.planning import plan_alone
from aaopf.options import Options
from networks import branch, bus, case_text, merit_order, network

# The wind's lowest, forecast and highest value in each period. The load is 120 MW.
WINDS = [(30, 40, 60), (0, 10, 30), (50, 80, 90)]
BATTERY = (
    "storage.csv",
    "name,bus,power_mw,energy_mwh,initial_mwh,efficiency_pct",
    [("<b>cell", 2, 5, 20, 10, 90)],
)


def times(count, minutes=60):
    return [f"2024-03-05 {k * minutes // 60:02}:{k * minutes % 60:02}" for k in range(count)]


def table(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))
    return name


def small_day(winds=WINDS, at=None, case=None, more="", curtailable="no", actuals=None):
    """Write the files, and give the arguments of `aaopf.day`."""
    at = at or times(len(winds))
    Path("grid.m").write_text(case_text(case or merit_order(), more))
    sources = table("sources.csv", "name,bus,kind,curtailable", [("wind", 2, "wind", curtailable)])
    rows = [(time, "wind", *wind) for time, wind in zip(at, winds, strict=True)]
    ranges = table("ranges.csv", "time,name,p_min_mw,forecast_mw,p_max_mw", rows)
    arguments = {"case": "grid.m", "uncertainty": sources, "ranges": ranges, "workers": 1}
    if actuals:
        arguments["actuals"] = table("actuals.csv", "time,wind", zip(at, actuals, strict=True))
    return arguments


def command(arguments, *more):
    options = {f"--{name}": value for name, value in arguments.items() if name != "case"}
    return "day", arguments["case"], *(word for pair in options.items() for word in pair), *more


UNIT_COLUMNS = "generator,min_up_h,min_down_h,ramp_mw_per_min,must_run,initial_h"


def priced(marginal, no_load=0, start=0, square=0, stop=0):
    return [2, start, stop, 3, square, marginal, no_load]


def two_buses(gens, costs, q_load=0, **line):
    line = {"r": 0, "x": 0.02} | line
    return network([bus(1, 3), bus(2, 1, 100, q_load)], gens, [branch(1, 2, **line)], costs)


def day_of(case, loads, units=(), at=None, columns=UNIT_COLUMNS, **options):
    """`loads` has the lowest, forecast and highest load of bus 2 in each hour."""
    Path("grid.m").write_text(case_text(case))
    rows = [
        (time, "town", *load) for time, load in zip(at or times(len(loads)), loads, strict=True)
    ]
    files = {
        "uncertainty": table("sources.csv", "name,bus,kind", [("town", 2, "load")]),
        "ranges": table("ranges.csv", "time,name,p_min_mw,forecast_mw,p_max_mw", rows),
        **({"units": table("units.csv", columns, units)} if units else {}),
    }
    return {"case": "grid.m", **files, "workers": 1, **options}


def planned(arguments):
    options = Options(**{name: given for name, given in arguments.items() if name != "case"})
    models = read_models(options.models and Path(options.models))
    periods = load_periods(arguments["case"], options, models)
    return plan_alone(periods, models, options)


def states(plan):
    """A word for each generator, with a digit for each period."""
    rows = zip(*(state.study.generators.committed for state in plan.states), strict=True)
    return ["".join(map(str, row)) for row in rows]


def certain(*loads):
    return [(mw, mw, mw) for mw in loads]


def rows_of(result, quantity, element=None):
    found = result.intervals[result.intervals.quantity == quantity]
    return found if element is None else found[found.element == element]


def on_and_off(result):
    return ["".join(map(str, row)) for row in result.commitment.iloc[:, 1:].T.values]


def slow_day():
    """The cheap unit ramps 15 MW an hour, and the town has a battery."""
    arguments = small_day(curtailable="yes")
    units = table("units.csv", "generator,ramp_mw_per_min", [(1, 0.25)])
    return arguments | {"units": units, "storage": table(*BATTERY)}
