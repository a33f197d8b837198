"""The outages that the terminal and the report single out, each with its replay."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from aaopf.outputs.columns import Columns
from aaopf.outputs.commands import replay_command
from aaopf.outputs.outage_wording import effect, title
from aaopf.outputs.outages import foremost, worst_rows


class Insecure(NamedTuple):
    title: str
    effect: str
    cause: str
    scenario: int
    command: str | None


class Group(NamedTuple):
    heading: str
    listed: list[Insecure]
    rest: int


def insecure_groups(
    summary: Mapping[str, Any], tables: Mapping[str, Columns], folder: str | Path, most: int
) -> Iterator[Group]:
    if not (outages := summary.get("outages")):
        return
    rows = [row for row in worst_rows(tables["outages"]) if row["periods"]]
    groups = {"Outages that are not secure": rows}
    if outages.get("planned"):
        groups = {
            f"Outages that {which}": [row for row in rows if row["outage"] in outages[key]]
            for key, which in (("unmended", "this plan leaves"), ("unmendable", "no plan can mend"))
        }

    def described(row: Mapping[str, Any]) -> Insecure:
        others = row["periods"] - 1
        more = f", and fails in {others} more period{'s' * (others > 1)}" * bool(others)
        command = replay_command(summary, row, folder)
        return Insecure(title(row), effect(row) + more, row["cause"], row["scenario"], command)

    for heading, members in groups.items():
        if listed := foremost(members, most):
            yield Group(heading, [*map(described, listed)], len(members) - len(listed))
