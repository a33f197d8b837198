"""What `aaopf sweep` prints."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from aaopf.cli.text import fixed, paragraph, plain, significant, table, wrapped
from aaopf.outputs import sweeps
from aaopf.outputs.columns import Columns, records

_MOST_ROWS, _MOST_MESSAGES, _MOST_LINES = 60, 5, 2


def describe_sweep(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> Iterator[str]:
    runs, unit = records(tables["sweep"]), summary["cost_unit"]
    varied = [sweeps.column_of(name) for name in summary["vary"]]
    is_money = unit in ("$/h", "$")
    cost = f"{'Cost' if is_money else 'Objective'} {unit or ''}".rstrip()
    titles = zip(sweeps.NUMBERS, (cost, "Lowest", "Highest", "Up MW", "Down MW"), strict=True)
    shown = {name: title for name, title in titles if any(isfinite(run[name]) for run in runs)}

    def cell(name: str, number: float) -> str:
        written = fixed if is_money or not name.startswith("cost") else significant
        return written(number) if isfinite(number) else ""

    yield from paragraph(sweeps.alerts(summary))
    resumed = f" ({summary['resumed']} resumed)" * bool(summary["resumed"])
    count = f"{len(runs)} run{'s' * (len(runs) > 1)}"
    yield from (f"{summary['study']}: {count}{resumed}, {summary['opf_solves']} OPF solves", "")
    yield from table(
        [*summary["vary"], "Status", *shown.values()],
        [
            [*(plain(run[name]) for name in (*varied, "status")), *(cell(k, run[k]) for k in shown)]
            for run in runs[:_MOST_ROWS]
        ],
        left=len(varied) + 1,
    )
    if len(runs) > _MOST_ROWS:
        yield f"and {len(runs) - _MOST_ROWS} more; sweep.csv has them all."
    for run in [run for run in runs if run["message"]][:_MOST_MESSAGES]:
        point = ", ".join(f"{name}={plain(run[name])}" for name in varied)
        first, *rest = run["message"].splitlines() or [""]
        more = ["  and more, in sweep.csv"] * (len(rest) > _MOST_LINES)
        yield from (
            "",
            *wrapped(f"{point}: {first}"),
            *(f"  {x}" for x in rest[:_MOST_LINES]),
            *more,
        )
    if summary["meaning"]:
        yield from ("", *wrapped(summary["meaning"]))
