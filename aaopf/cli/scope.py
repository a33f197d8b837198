"""What `run` and `day` print of their outages, and of what they checked."""

from collections.abc import Iterator, Mapping
from typing import Any

from aaopf.cli.text import one_line, wrapped
from aaopf.outputs.columns import Columns
from aaopf.outputs.insecure import insecure_groups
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
