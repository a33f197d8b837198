"""Small days for the tests, on the lossless two-bus network: 100 MW at 10, then 50 MW at 30."""

from pathlib import Path

from networks import case_text, merit_order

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


def slow_day():
    """The cheap unit ramps 15 MW an hour, and the town has a battery."""
    arguments = small_day(curtailable="yes")
    units = table("units.csv", "generator,ramp_mw_per_min", [(1, 0.25)])
    return arguments | {"units": units, "storage": table(*BATTERY)}
