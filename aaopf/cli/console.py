"""What each command prints."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any

from aaopf.cli.against import describe_against
from aaopf.cli.day import describe_day
from aaopf.cli.fitted import describe_ranges
from aaopf.cli.proof import describe_proof
from aaopf.cli.requirements import describe_requirements
from aaopf.cli.scope import describe_outages_at_point, describe_scope
from aaopf.cli.solvers import describe_solvers
from aaopf.cli.sweep import describe_sweep
from aaopf.cli.text import fixed, paragraph, plain, printable, significant, table, wrapped
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.decimals import decimals, showing
from aaopf.outputs.requirements import shortfall_alerts
from aaopf.outputs.wording import alerts, contraction_note, shedding_alerts

Tables = Mapping[str, Columns]
Summary = Mapping[str, Any]
Row = Mapping[str, Any]
_FEW_ROWS, _MOST_ROWS = 20, 60  # what is always shown in full, and what fits on a screen
_FULL_PCT = 99.99  # a solver stops just short of a limit
_MONEY = "$/h"


def describe(summary: Summary, tables: Tables, out: str | None) -> str:
    with showing(summary):
        return _described(summary, tables, out)


def _described(summary: Summary, tables: Tables, out: str | None) -> str:
    bodies = {"opf": _opf, "solve": _solve, "export": _export, "solvers": describe_solvers}
    body = (bodies | {"day": describe_day, "ranges": describe_ranges, "sweep": describe_sweep}).get(
        summary["job"], _intervals
    )
    lines = list(body(summary, tables))
    if summary["job"] != "day":
        lines += describe_requirements(tables)
    if has_report := summary["job"] in ("run", "day"):
        lines += describe_scope(summary, tables, out or ".")
    if "meaning" in summary and (has_report or summary.get("reserve_up_mw") is not None):
        lines += ["", *wrapped(summary["meaning"])]
    if has_report:
        lines += describe_proof(summary, tables)
    if out:
        report = f"; open {Path(out, 'report.html')}" * (has_report or "statuses" in summary)
        lines += ["", f"Results are in {out}{report}"]
    return printable("\n".join(lines))


def describe_check(read: Summary) -> str:
    lines = [
        f"{read['buses']} buses; in service: {read['generators']} generators and "
        f"{read['branches']} branches, with {read['flow_limit']} limits",
        f"Load {read['load_mw']:.10g} MW, {read['load_mvar']:.10g} MVAr",
    ]
    if period := read["period"]:
        lines[1] += " at the forecast"
        lines.append(
            f"Units on: {period['units_on']}, which give {period['p_min_mw']:.10g} to "
            f"{period['p_max_mw']:.10g} MW; off in this period: {period['units_off']}"
        )
    if count := read["dc_lines"]:
        lines.insert(1, f"{count} DC line{'s' * (count > 1)} in service")
    if not read["has_costs"]:
        lines.append("No generator costs: solving needs --minimise-losses")
    lines += [f"Uncertain sources: {len(read['sources']) or 'none'}", *_listing(read["sources"])]
    if read["parameters"]:
        lines += ["", f"Uncertain parameters: {len(read['parameters'])}"]
        lines += _listing(read["parameters"])
    if read["groups"]:
        lines += ["", f"Groups: {len(read['groups'])}", *_listing(read["groups"])]
    return printable("\n".join(lines))


def _listing(rows: Sequence[Row]) -> Iterator[str]:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    if rows:
        cells = [[plain(row.get(key)) for key in columns] for row in rows[:_MOST_ROWS]]
        yield from ("", *table(columns, cells, left=1))
    if len(rows) > _MOST_ROWS:
        yield f"and {len(rows) - _MOST_ROWS} more; --json lists them all"


def _intervals(summary: Summary, tables: Tables) -> Iterator[str]:
    yield from paragraph(alerts(summary))
    sources = f"{summary['sources']} uncertain source{'s' * (summary['sources'] != 1)}"
    if count := summary["parameters"]:
        sources += f" and {count} parameter{'s' * (count != 1)}"
    solves = f"{summary['opf_solves']} OPF solves"
    yield f"{summary['study']}: {summary['buses']} buses, {sources}, {solves}"
    if sampled := summary["montecarlo"]:
        resumed = f" ({sampled['resumed']} resumed from an earlier run)" * bool(sampled["resumed"])
        yield (
            f"Monte Carlo: {sampled['solved']} of {sampled['samples']} samples solved{resumed}, "
            f"{sampled['infeasible']} infeasible, {sampled['failed']} failed"
        )
    if summary["reserve_up_mw"] is None:
        return
    rows = records(tables["intervals"])
    tracked = [row for row in rows if row["quantity"] in summary["options"]["track"]]
    batteries = _batteries(rows if summary["scope"]["batteries"] else ())
    tracked += [row for row in rows if row["quantity"] in summary.get("added_results", ())]
    totals, contracted = _totals(summary, rows), wrapped(contraction_note(summary))
    for part in (_units(rows), batteries, totals, _tracked(tracked), contracted):
        if lines := list(part):
            yield from ("", *lines)


def _units(rows: Sequence[Row]) -> Iterator[str]:
    shown = units = [row for row in rows if row["quantity"] == "pg"]
    if len(units) > _FEW_ROWS:
        moving = (unit for unit in units if float(fixed(unit["upper"] - unit["lower"])))
        shown = sorted(moving, key=lambda unit: unit["lower"] - unit["upper"])[:_MOST_ROWS]
    total = next(row for row in rows if row["quantity"] == "total_pg")
    bus_names = {row["element"]: row.get("name") for row in rows if row["quantity"] == "vm"}
    labels = {
        "Generator": [*(unit["element"] for unit in shown), "Total"],
        "Name": [*(unit.get("name") for unit in shown), None],
        "Bus": [*(unit["bus"] for unit in shown), None],
        "Bus name": [*(bus_names.get(unit["bus"]) for unit in shown), None],
    }
    labels = {heading: cells for heading, cells in labels.items() if any(map(plain, cells))}
    sampled_ends = [name for name in ("montecarlo_lower", "montecarlo_upper") if name in total]

    def numbers(row: Row) -> Iterator[str]:
        low, centre, high = row["lower"], row["centre"], row["upper"]
        ends = (row[name] for name in sampled_ends)
        return map(fixed, (low, centre, high, centre - low, high - centre, *ends))

    header = [*labels, "Lower MW", "Forecast MW", "Upper MW", "Down MW", "Up MW"]
    lines = zip([*shown, total], *labels.values(), strict=True)
    yield from table(
        header + ["MC lower", "MC upper"][: len(sampled_ends)],
        [[*map(plain, cells), *numbers(row)] for row, *cells in lines],
        left=len(labels) if labels.keys() & {"Name", "Bus name"} else 0,
    )
    if rest := len(units) - len(shown):
        how = "move less or not at all" if len(shown) == _MOST_ROWS else "do not move"
        yield f"The other {rest} generators {how}; intervals.csv has them all."


def _batteries(rows: Sequence[Row]) -> Iterator[str]:
    stored = {row["element"]: row for row in rows if row["quantity"] == "stored"}
    lines = []
    for row in (row for row in rows if row["quantity"] == "storage"):
        low, centre, high = row["lower"], row["centre"], row["upper"]
        end = stored.get(row["element"])
        energy = f"{fixed(end['lower'])} to {fixed(end['upper'])}" if end else ""
        numbers = map(fixed, (low, centre, high, centre - low, high - centre))
        lines.append([plain(row["name"] or row["element"]), plain(row["bus"]), *numbers, energy])
    if lines:
        header = ["Battery", "Bus", "Lower MW", "Forecast MW", "Upper MW", "Down MW", "Up MW"]
        yield from table([*header, "MWh at the end" * bool(stored)], lines, left=1)


def _totals(summary: Summary, rows: Sequence[Row]) -> Iterator[str]:
    yield f"Reserve up    {fixed(summary['reserve_up_mw'])} MW"
    yield f"Reserve down  {fixed(summary['reserve_down_mw'])} MW"
    up, down = summary["available_up_mw"], summary["available_down_mw"]
    if up is not None and down is not None:
        yield f"Available     {fixed(up)} MW up and {fixed(down)} MW down, ignoring the network"
    if (rise := summary.get("outage_reserve_up_mw")) is not None:
        yield f"After outage  {fixed(rise)} MW up at most, by the surviving units"
    system = {row["quantity"]: row for row in rows if row["element"] == "system"}
    labels = {"curtailed": "Curtailed", "shed": "Load shed", "cost": _objective_label(summary)}
    for quantity, label in labels.items():
        if row := system.get(quantity):
            in_cents = quantity != "cost" or row["unit"] == _MONEY
            shown = fixed if in_cents else significant
            centre, low, high = (shown(row[key]) for key in ("centre", "lower", "upper"))
            at_forecast = f"{centre} {row['unit'] or ''}".rstrip()
            yield f"{label:14}{at_forecast} at the forecast, from {low} to {high}"


def _tracked(rows: Sequence[Row]) -> Iterator[str]:
    ends = "lower", "centre", "upper"
    lines = [
        [row["quantity"], plain(row["element"]), *(significant(row[key]) for key in ends)]
        for row in rows[:_FEW_ROWS]
    ]
    if lines:
        yield from table(["Tracked", "Element", "Lower", "Forecast", "Upper"], lines, left=2)
    if len(rows) > _FEW_ROWS:
        yield f"and {len(rows) - _FEW_ROWS} more; intervals.csv has them all."


def _objective_label(summary: Summary) -> str:
    return "Cost" if summary["cost_unit"] == _MONEY else "Objective"


def _opf(summary: Summary, tables: Tables) -> Iterator[str]:
    where = "the forecast" if summary["scenario"] is None else f"scenario {summary['scenario']}"
    buses, loading = tables["buses"], [x for x in tables["branches"]["loading_pct"] if isfinite(x)]
    prices = [price for price in buses["price_per_mwh"] if isfinite(price)]
    unit = summary["cost_unit"]
    cost = (
        f"{summary['cost']:.{decimals() + 2}f}" if unit == _MONEY else significant(summary["cost"])
    )
    yield from paragraph([*shedding_alerts(summary), *shortfall_alerts(summary)])
    yield f"{summary['study']}: a local optimum at {where}"
    yield ""
    yield f"{_objective_label(summary):12}{cost} {unit or ''}".rstrip()
    mw = f".{decimals() + 1}f"
    lost = "" if summary["loss_mw"] is None else f", with {summary['loss_mw']:{mw}} MW lost"
    yield f"Generation  {summary['total_pg_mw']:{mw}} MW{lost}"
    if voltages := [magnitude for magnitude in buses["vm_pu"] if isfinite(magnitude)]:
        yield f"Voltage     {min(voltages):.4f} to {max(voltages):.4f} p.u."
    if prices and summary["price_unit"].endswith("/MWh"):
        yield f"Price       {fixed(min(prices))} to {fixed(max(prices))} {summary['price_unit']}"
    if loading:
        full = sum(percent > _FULL_PCT for percent in loading)
        yield f"Branches    loaded up to {max(loading):.1f}%, with {full} at their limit"
    yield from describe_outages_at_point(summary, tables)
    yield from describe_against(summary)


def _solve(summary: Summary, tables: Tables) -> Iterator[str]:
    if "forms" in tables:
        yield f"{summary['model']}: evaluated {len(tables['forms']['component'])} affine forms"
    else:
        how = "optimal" if summary["status"] == "ok" else "stopped at a limit with a solution"
        yield f"{summary['model']}: {how}, by {summary['solver']}"
        yield f"Objective {summary['objective']:.12g}"
        if (bound := summary.get("bound")) is not None:
            yield f"Bound     {bound:.12g}"


def _export(summary: Summary, _: Tables) -> Iterator[str]:
    for name in summary["files"]:
        objective = summary[f"{Path(name).stem}_objective"]
        yield f"Wrote {name}" + (f", whose objective here is {objective:.12g}" if objective else "")
