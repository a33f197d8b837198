"""What `opf --against` prints."""

from collections.abc import Iterator, Mapping
from typing import Any

from aaopf.cli.text import significant, table, wrapped
from aaopf.outputs.against import member_name, verdict

_MOST_ROWS = 8


def describe_against(summary: Mapping[str, Any]) -> Iterator[str]:
    if not (against := summary.get("against")):
        return
    yield ""
    yield from (line for sentence in verdict(against) for line in wrapped(sentence))
    if (cost := against["cost"]) is not None:
        unit, ours = f" {summary['cost_unit']}".rstrip(), summary["cost"]
        share = f" ({round(100 * (cost - ours) / abs(ours), 4) + 0.0:+.4f}%)" if ours else ""
        yield f"Its cost is {cost:.9g}{unit}, and ours {ours:.9g}{unit}{share}."
    for key, name, columns in (
        (
            "violations",
            "constraint",
            {"Broken limit": "", "By": "amount", "Level": "level", "Limit": "limit"},
        ),
        ("differences", "variable", {"Differs most": "", "Theirs": "theirs", "Ours": "ours"}),
    ):
        rows = [
            [
                member_name(row[name], row["element"]),
                *(_shown(row[k]) for k in columns.values() if k),
            ]
            for row in against[key][:_MOST_ROWS]
        ]
        if rows:
            yield from ("", *table(list(columns), rows, left=1))


def _shown(number: float | None) -> str:
    return "no value" if number is None else significant(round(number, 9))
