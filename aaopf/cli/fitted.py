"""What `aaopf ranges` prints."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

from aaopf.cli.text import fixed, table, wrapped
from aaopf.outputs.columns import Columns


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
    yield from ("", f"Bands for {summary['coverage_pct']:g}% coverage, as means over the periods:")
    yield from _bands(summary["groups"], tables["ranges"])
    if summary["record"]:
        yield from ("", *_record(summary["record"]))


def _bands(groups: list[str], ranges: Columns) -> Iterator[str]:
    sides, wanted = defaultdict(list), set(groups)
    columns = (ranges[title] for title in ("name", "p_min_mw", "forecast_mw", "p_max_mw"))
    for name, low, forecast, high in zip(*columns, strict=True):
        if name in wanted:
            sides[name].append((forecast, forecast - low, high - forecast))
    rows = [[g, *(fixed(fmean(each)) for each in zip(*sides[g], strict=True))] for g in groups]
    return table(["Group", "Forecast MW", "Below MW", "Above MW"], rows, left=1)


def _record(record: Mapping[str, Any]) -> Iterator[str]:
    yield f"The same method, day by day from {record['first'][:10]} to {record['last'][:10]}:"
    rows = [
        [name, f"{s['covered_pct']:.1f}%", fixed(s["width_mw"]), fixed(s["interval_score_mw"])]
        for name, s in record["groups"].items()
    ]
    yield from table(["Group", "Covered", "Width MW", "Interval score MW"], rows, left=1)
    yield ""
    sites, least = record["sites_covered_pct"], record["worst_site_covered_pct"]
    worst = f" (the worst, {record['worst_site']}, {least:.1f}%)" * (least < sites)
    yield from wrapped(
        f"A site stayed in its range {sites:.1f}% of the time{worst}. All sites and groups "
        f"did so at once in {record['all_at_once_pct']:.1f}% of the periods."
    )
