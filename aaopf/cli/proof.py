"""What --prove prints."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from aaopf.cli.text import fixed, plain, significant, table, wrapped
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.proof import percent, policy_units, proof_sentences

Summary = Mapping[str, Any]
Tables = Mapping[str, Columns]
_MOST_UNITS, _MOST_PERIODS = 20, 50
_INDENT = 14


def describe_proof(summary: Summary, tables: Tables) -> Iterator[str]:
    if not (sentences := proof_sentences(summary)):
        return
    yield ""
    for topic, text in sentences.items():
        yield from wrapped(f"{topic:{_INDENT}}{text}", " " * _INDENT)
    if "periods" in summary["proof"]:
        yield from ("", *_periods(summary, tables))
    elif "policy" in tables:
        yield from ("", *_totals(summary), "", *_units(summary, tables))


def _shown(number: float | None, is_money: bool = True) -> str:
    if number is None or not isfinite(number):
        return ""
    return fixed(number) if is_money else significant(number)


def _totals(summary: Summary) -> Iterator[str]:
    is_money = summary["cost_unit"] == "$/h"
    rows = [
        [
            title,
            _shown(each["cost"], is_money),
            *(_shown(each[f"reserve_{way}_mw"]) for way in ("up", "down")),
        ]
        for title, each in (("Proven policy", summary["proof"]), ("Least-cost redispatch", summary))
    ]
    cost = f"{'Cost' if is_money else 'Objective'} {summary['cost_unit'] or ''}".rstrip()
    yield from table(["", cost, "Reserve up MW", "Reserve down MW"], rows, left=1)


def _units(summary: Summary, tables: Tables) -> Iterator[str]:
    shown = units = policy_units(summary, tables)
    if len(units) > _MOST_UNITS:
        moving = (unit for unit in units if unit["proven"]["lower"] < unit["proven"]["upper"])
        shown = sorted(moving, key=lambda x: x["proven"]["lower"] - x["proven"]["upper"])[
            :_MOST_UNITS
        ]

    def ends(row: Summary) -> str:
        return f"{fixed(row['lower'])} to {fixed(row['upper'])}" if row else ""

    rows = [
        [
            f"{unit['element']} {plain(unit['redispatch'].get('name'))}".rstrip(),
            fixed(unit["at_forecast"]),
            *(f"{round(unit[key], 3) + 0.0:.3f}" for key in ("participation", "loss_share")),
            *(ends(unit[key]) for key in ("proven", "redispatch")),
        ]
        for unit in shown
    ]
    header = ["Generator", "Base MW", "Participation", "Loss share", "Proven MW", "Redispatch MW"]
    yield from table(header, rows, left=1)
    rest = f"the other {len(units) - len(shown)} generators, and " * (len(units) > len(shown))
    yield f"policy.csv has {rest}the participation in each source."


def _periods(summary: Summary, tables: Tables) -> Iterator[str]:
    periods, is_money = summary["proof"]["periods"], summary["cost_unit"] == "$"
    rows = [
        [
            proof["time"],
            percent(proof["share"]),
            *(_shown(each["cost"], is_money) for each in (proof, other)),
            *(
                _shown(each[f"reserve_{way}_mw"])
                for way in ("up", "down")
                for each in (proof, other)
            ),
        ]
        for proof, other in zip(periods[:_MOST_PERIODS], records(tables["periods"]), strict=False)
    ]
    header = ["Time", "Proven", "Policy cost", "Redispatch", "Up MW", "Redispatch", "Down MW"]
    yield from table([*header, "Redispatch"], rows, left=1)
    if rest := len(periods) - len(rows):
        yield f"and {rest} more; summary.json has them all."
