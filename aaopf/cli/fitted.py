"""What `aaopf ranges` prints, and what `aaopf day` prints of the ranges."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

from aaopf.cli.text import fixed, printable, table, wrapped
from aaopf.outputs.columns import Columns, records
from aaopf.outputs.day_wording import sites_sentence

_MOST_LINES = 3  # of the worst days, hours and misses


def describe_ranges(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> Iterator[str]:
    history = summary["history"]
    yield (
        f"Ranges for {summary['periods']:,} periods, {summary['first']} to {summary['last']}; "
        f"{summary['uncertain_sources']} of {summary['sources']} sources are uncertain"
    )
    yield (
        f"History: {history['periods']:,} periods, {history['first']} to {history['last']}; "
        f"{history['with_gaps'] or 'none'} with gaps"
    )
    yield from ("", f"Groups' ranges for {summary['coverage_pct']:g}% coverage, as means:")
    yield from _group_ranges(summary["groups"], tables["ranges"])
    yield from describe_validation(summary, tables)


def describe_validation(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> Iterator[str]:
    """How the files were read, and how the ranges did. Each part follows an empty line."""
    if readings := summary.get("readings"):
        yield from ("", *(f"Read {printable(reading)}" for reading in readings))
    if record := summary.get("record"):
        yield from ("", *_record("The same method, day by day", record, summary["coverage_pct"]))
    if backtest := summary.get("backtest"):
        yield from ("", *_record("Backtest of these ranges", backtest, summary["coverage_pct"]))
        yield from _least_covered(tables["backtest_days"], "day")
        yield from _least_covered(tables["backtest_hours"], "hour")
        yield from _misses(tables["backtest_misses"])


def _group_ranges(groups: list[str], ranges: Columns) -> Iterator[str]:
    sides, wanted = defaultdict(list), set(groups)
    columns = (ranges[title] for title in ("name", "p_min_mw", "forecast_mw", "p_max_mw"))
    for name, low, forecast, high in zip(*columns, strict=True):
        if name in wanted:
            sides[name].append((forecast, forecast - low, high - forecast))
    rows = [[g, *(fixed(fmean(each)) for each in zip(*sides[g], strict=True))] for g in groups]
    return table(["Group", "Forecast MW", "Below MW", "Above MW"], rows, left=1)


def _least_covered(scores: Columns, key: str) -> Iterator[str]:
    missed = [row for row in records(scores) if row["covered_pct"] < 100]
    rows = [
        [
            f"{row[key]:02}:00" if key == "hour" else row[key],
            row["name"],
            f"{row['covered_pct']:.1f}%",
            fixed(row["width_mw"]),
        ]
        for row in sorted(missed, key=lambda row: row["covered_pct"])[:_MOST_LINES]
    ]
    if rows:
        yield from ("", *table([f"Worst {key}s", "Group", "Covered", "Width MW"], rows, left=2))


def _misses(misses: Columns) -> Iterator[str]:
    numbers = "p_min_mw", "p_max_mw", "actual_mw", "miss_mw"
    rows = [
        [row["time"], row["name"], *(fixed(row[key]) for key in numbers)]
        for row in records(misses)[:_MOST_LINES]
    ]
    if rows:
        header = ["Worst misses", "Group", "From MW", "To MW", "Actual MW", "Miss MW"]
        yield from ("", *table(header, rows, left=2))


def _record(title: str, record: Mapping[str, Any], asked: float) -> Iterator[str]:
    yield f"{title} from {record['first'][:10]} to {record['last'][:10]}:"
    rows = [
        [name, f"{asked:g}%", f"{s['covered_pct']:.1f}%"]
        + [fixed(s[key]) for key in ("width_mw", "interval_score_mw")]
        for name, s in record["groups"].items()
    ]
    yield from table(["Group", "Asked", "Covered", "Width MW", "Interval score MW"], rows, left=1)
    yield from ("", *wrapped(sites_sentence(record)))
