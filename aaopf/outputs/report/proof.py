"""What the reports show of a proof."""

from collections.abc import Callable, Mapping
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.outputs.proof import percent, policy_units, proof_sentences
from aaopf.outputs.report.listings import MOST_ROWS, Listing, listing, number_in, text_in
from aaopf.outputs.report.rows import KINDS, number, plain

Record = Mapping[str, Any]
Tables = Mapping[str, Columns]
_MOST_SOURCES = 40


def with_proof(content: dict[str, Any], summary: Record, tables: Tables) -> dict[str, Any]:
    """A report's content, with what proof.html needs."""
    listings = dict(content["listings"])
    if sentences := proof_sentences(summary):
        units = policy_units(summary, tables)
        units.sort(key=lambda unit: (unit.get("time", ""), -abs(unit["participation"])))
        listings |= {"policy": _policy(units), "proof_totals": _totals(summary, tables)}
        if "periods" not in summary["proof"]:
            listings |= {"factors": _factors(units), "proven": _proven(tables)}
    return {**content, "listings": listings, "proof_sentences": sentences}


def _within(part: str, column: str) -> Callable[[Record], str]:
    return lambda row: number(row[part].get(column))


def _unit(row: Record) -> str:
    return f"{plain(row['element'])} {plain(row['redispatch'].get('name'))}".rstrip()


def _totals(summary: Record, tables: Tables) -> Listing:
    proof = summary["proof"]
    others = records(tables["periods"]) if "periods" in proof else [summary]
    pairs = zip(proof.get("periods", [proof]), others, strict=True)
    rows = [{**own, "proven": own, "redispatch": other} for own, other in pairs][:MOST_ROWS]
    labels = {"Time": text_in("time"), "What stops more": text_in("stopped_by")}
    numbers: dict[str, Callable[[Record], str]] = {"Proven": lambda row: percent(row["share"])}
    for title, key in (
        ("cost", "cost"),
        ("up MW", "reserve_up_mw"),
        ("down MW", "reserve_down_mw"),
    ):
        numbers[f"Policy {title}"] = _within("proven", key)
        numbers[f"Redispatch {title}"] = _within("redispatch", key)
    return listing(rows, labels, numbers)


def _policy(units: list[dict[str, Any]]) -> Listing:
    numbers = {
        "Base point MW": number_in("at_forecast"),
        "Participation": number_in("participation", 3),
        "Loss share": number_in("loss_share", 3),
        "Proven lower": _within("proven", "lower"),
        "Proven upper": _within("proven", "upper"),
        "Redispatch lower": _within("redispatch", "lower"),
        "Redispatch forecast": _within("redispatch", "centre"),
        "Redispatch upper": _within("redispatch", "upper"),
    }
    labels = {"Time": text_in("time"), "Generator": _unit}
    return listing(units[:MOST_ROWS], labels, numbers, ("policy.csv", len(units)))


def _factors(units: list[dict[str, Any]]) -> Listing:
    columns = [key for unit in units[:1] for key in unit if key.startswith("per_mw:")]
    moving = [unit for unit in units if any(unit[key] for key in columns)][: MOST_ROWS // 10]
    numbers = {
        f"per MW of {key.partition(':')[2]}": number_in(key, 3) for key in columns[:_MOST_SOURCES]
    }
    found = listing(moving, {"Generator": _unit}, numbers)
    more = f"; policy.csv has all {len(columns)} sources" * (len(columns) > _MOST_SOURCES)
    return {**found, "more": more}


def _proven(tables: Tables) -> Listing:
    """Those that move most, of each quantity."""
    others = {(row["quantity"], plain(row["element"])): row for row in records(tables["intervals"])}
    rows, kinds = records(tables.get("proven", {})), dict[str, list[Record]]()
    for row in sorted(rows, key=lambda row: row["lower"] - row["upper"]):
        other = others.get((row["quantity"], plain(row["element"])), {})
        kinds.setdefault(row["quantity"], []).append({**row, "proven": row, "redispatch": other})

    def value(part: str, column: str) -> Callable[[Record], str]:
        return lambda row: number(row[part].get(column), 4 if row["quantity"] == "vm" else 2)

    labels: dict[str, Callable[[Record], str]] = {
        "Quantity": lambda row: (
            KINDS[row["quantity"]].title if row["quantity"] in KINDS else row["quantity"]
        ),
        "Element": text_in("element"),
        "Name": lambda row: plain(row["redispatch"].get("name")),
    }
    numbers = {
        f"{part.capitalize()} {title}": value(part, column)
        for part in ("proven", "redispatch")
        for title, column in (("lower", "lower"), ("forecast", "centre"), ("upper", "upper"))
    }
    shown = [row for each in kinds.values() for row in each[: MOST_ROWS // 4]]
    return listing(shown, labels, numbers, ("proven.csv", len(rows)))
