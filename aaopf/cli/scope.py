"""What the commands print of their outages, and of what they checked."""

from collections.abc import Iterator, Mapping
from typing import Any

from aaopf.cli.text import one_line, wrapped
from aaopf.outputs.columns import Columns
from aaopf.outputs.insecure import insecure_groups
from aaopf.outputs.outage_wording import effect, title
from aaopf.outputs.outages import foremost, worst_rows
from aaopf.outputs.scope import checked

Summary = Mapping[str, Any]
_MOST_OUTAGES = 4  # of a group; each takes several lines


def describe_scope(summary: Summary, tables: Mapping[str, Columns], out: str) -> Iterator[str]:
    """Each part follows an empty line. A command is never wrapped, so that it can be pasted."""
    for group in insecure_groups(summary, tables, out, _MOST_OUTAGES):
        yield from ("", f"{group.heading}, each with the command that replays its worst outcome:")
        for outage in group.listed:
            yield from ("", *wrapped(f"{outage.title} {outage.effect}.", later="  "))
            yield from wrapped(f"  Why: {outage.cause}", later="  ")
            yield f"  {one_line(outage.command or '')}"
        if group.rest:
            yield from ("", f"and {group.rest} more; outages.csv has them all.")
    yield ""
    for topic, text in checked(summary, tables).items():
        yield from wrapped(f"{topic:14}{text}", later=" " * 14)


def describe_outages_at_point(summary: Summary, tables: Mapping[str, Columns]) -> Iterator[str]:
    """Those of `opf`, which checks no range."""
    if not (outages := summary.get("outages")):
        return
    failing = [row for row in worst_rows(tables["outages"]) if row["periods"]]
    verdict = f"{len(failing):,} not secure" if failing else "all secure"
    where = "the forecast" if summary["scenario"] is None else "the forecast and in this scenario"
    yield f"Outages     {outages['studied']:,} checked at {where}, {verdict}"
    yield "            `aaopf run` checks them over the range"
    if outages["cut_off"]:
        yield f"            Load is cut off in {outages['cut_off']:,}; see outages.csv"
    for row in (listed := foremost(failing, _MOST_OUTAGES)):
        yield from ("", *wrapped(f"{title(row)} {effect(row)}.", later="  "))
        yield from wrapped(f"  Why: {row['cause']}", later="  ")
    if rest := len(failing) - len(listed):
        yield from ("", f"and {rest} more; outages.csv has them all.")
