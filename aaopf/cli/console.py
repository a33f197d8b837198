"""What each command prints."""

from collections.abc import Iterator, Mapping
from math import isfinite
from pathlib import Path
from typing import Any

from aaopf.cli.text import fixed, plain, printable, table, wrapped
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.wording import alerts

Tables = Mapping[str, Columns]
Summary = Mapping[str, Any]
_MOST_ROWS = 60
_STILL_MW = 0.005


def describe(summary: Summary, tables: Tables, out: str | None) -> str:
    bodies = {"opf": _opf, "solve": _solve, "export": _export, "solvers": _solvers}
    body = (bodies | {"day": _day, "ranges": _ranges}).get(summary["job"], _intervals)
    lines = list(body(summary, tables))
    if out:
        report = f"; open {Path(out, 'report.html')}" * (summary["job"] in ("run", "day"))
        lines += ["", f"Results are in {out}{report}"]
    return printable("\n".join(lines))


def describe_check(read: Summary) -> str:
    lines = [
        f"{read['buses']} buses; in service: {read['generators']} generators and "
        f"{read['branches']} branches, with {read['flow_limit']} limits",
        f"Load {read['load_mw']:.10g} MW, {read['load_mvar']:.10g} MVAr",
    ]
    if not read["has_costs"]:
        lines.append("No generator costs: solving needs --minimise-losses")
    sources = read["sources"]
    lines.append(f"Uncertain sources: {len(sources) or 'none'}")
    if sources:
        columns = list(dict.fromkeys(key for source in sources for key in source))
        rows = [[plain(source.get(key)) for key in columns] for source in sources[:_MOST_ROWS]]
        lines += ["", *table(columns, rows, left=1)]
    if len(sources) > _MOST_ROWS:
        lines.append(f"and {len(sources) - _MOST_ROWS} more; --json lists them all")
    return printable("\n".join(lines))


def _intervals(summary: Summary, tables: Tables) -> Iterator[str]:
    if notices := alerts(summary):
        yield from (*(line for notice in notices for line in wrapped(notice)), "")
    sources = f"{summary['sources']} uncertain source{'s' * (summary['sources'] != 1)}"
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
    units = [row for row in rows if row["quantity"] == "pg"]
    shown = units
    if len(units) > _MOST_ROWS // 3:
        moving = (unit for unit in units if unit["upper"] - unit["lower"] > _STILL_MW)
        shown = sorted(moving, key=lambda unit: unit["lower"] - unit["upper"])[:_MOST_ROWS]
    total = next(row for row in rows if row["quantity"] == "total_pg")
    sampled_ends = [name for name in ("montecarlo_lower", "montecarlo_upper") if name in total]
    header = ["Generator", "Bus", "Lower MW", "Centre MW", "Upper MW", "Down MW", "Up MW"]

    def cells(label: str, row: Summary) -> list[str]:
        low, centre, high = row["lower"], row["centre"], row["upper"]
        numbers = low, centre, high, centre - low, high - centre, *(row[k] for k in sampled_ends)
        return [label, plain(row["bus"]), *map(fixed, numbers)]

    yield ""
    yield from table(
        header + ["MC lower", "MC upper"][: len(sampled_ends)],
        [*(cells(str(unit["element"]), unit) for unit in shown), cells("Total", total)],
    )
    if rest := len(units) - len(shown):
        how = "move less or not at all" if len(shown) == _MOST_ROWS else "do not move"
        yield f"The other {rest} generators {how}; intervals.csv has them all."
    yield ""
    yield f"Reserve up    {fixed(summary['reserve_up_mw'])} MW"
    yield f"Reserve down  {fixed(summary['reserve_down_mw'])} MW"
    cost, low, high = (fixed(summary[key]) for key in ("cost", "cost_lower", "cost_upper"))
    yield f"Cost          {cost} $/h at the centre, from {low} to {high}"
    yield from ("", *wrapped(summary["meaning"]))


def _day(summary: Summary, tables: Tables) -> Iterator[str]:
    from aaopf.cli.day import describe_day

    return describe_day(summary, tables)


def _ranges(summary: Summary, tables: Tables) -> Iterator[str]:
    from aaopf.cli.ranges import describe_ranges

    return describe_ranges(summary, tables)


def _opf(summary: Summary, tables: Tables) -> Iterator[str]:
    where = "the centre" if summary["scenario"] is None else f"scenario {summary['scenario']}"
    buses, loading = tables["buses"], [x for x in tables["branches"]["loading_pct"] if isfinite(x)]
    prices = [price for price in buses["price_per_mwh"] if isfinite(price)]
    yield f"{summary['study']}: a local optimum at {where}"
    yield ""
    yield f"Cost        {summary['cost']:.4f} $/h"
    yield f"Generation  {summary['total_pg_mw']:.3f} MW, with {summary['loss_mw']:.3f} MW lost"
    yield f"Voltage     {min(buses['vm_pu']):.4f} to {max(buses['vm_pu']):.4f} p.u."
    if prices:
        yield f"Price       {fixed(min(prices))} to {fixed(max(prices))} $/MWh"
    if loading:
        full = sum(percent > 99.99 for percent in loading)
        yield f"Branches    loaded up to {max(loading):.1f}%, with {full} at their limit"


def _solve(summary: Summary, tables: Tables) -> Iterator[str]:
    if "forms" in tables:
        yield f"{summary['model']}: evaluated {len(tables['forms']['component'])} affine forms"
    else:
        yield f"{summary['model']}: optimal, by {summary['solver']}"
        yield f"Objective {summary['objective']:.12g}"


def _export(summary: Summary, _: Tables) -> Iterator[str]:
    for name in summary["files"]:
        objective = summary["cost" if name.startswith("opf") else "contraction_objective"]
        yield f"Wrote {name}" + (f", whose objective here is {objective:.12g}" if objective else "")


def _solvers(_: Summary, tables: Tables) -> Iterator[str]:
    rows = records(tables["solvers"])
    compared = "status" in tables["solvers"]
    columns = [
        name for name in tables["solvers"] if not (compared and name in ("version", "message"))
    ]
    yield from table(columns, [[plain(row[name]) for name in columns] for row in rows], left=3)
    for row in rows:
        if row.get("message"):
            yield from ("", *wrapped(f"{row['solver']}: {row['message']}"))
