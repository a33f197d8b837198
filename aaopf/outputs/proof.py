"""The tables and the summary of a proof, and the sentences that say what it covers."""

from collections.abc import Iterator, Mapping, Sequence
from math import floor, fsum
from typing import Any

from aaopf.outputs.columns import Columns, records
from aaopf.proof.controls import source_spans
from aaopf.proof.proving import Proof
from aaopf.study import Period, Study
from aaopf.study.spreadsheet import scenario_columns

Summary = dict[str, Any]
_NAMES = "quantity", "element"
_OTHERWISE_COVERED = ("ok", "not_converged", "time_limit")
_MOST_PERIODS = 4  # that are named in a sentence


def add_proof(summary: Summary, tables: dict[str, Columns], study: Study, proof: Proof) -> None:
    """To those of a run."""
    _add(summary, _described(study, proof), proof.solves)
    if proof.policy:
        tables |= {"policy": _columns(_policy_header(study), proof.policy)}
        tables |= {"proven": _columns([*_NAMES, "lower", "centre", "upper"], proof.proven)}


def add_day_proofs(
    summary: Summary, tables: dict[str, Columns], periods: Sequence[Period], proofs: Sequence[Proof]
) -> None:
    pairs = list(zip(periods, proofs, strict=True))
    each = [{"time": period.time, **_described(period.study, proof)} for period, proof in pairs]
    costs = [period.hours * proof.cost for period, proof in pairs if proof.cost is not None]
    least = min(each, key=lambda period: period["share"])
    described = {
        "share": least["share"],
        "cost": round(fsum(costs), 8) if len(costs) == len(pairs) else None,
        "stopped_by": least["stopped_by"] and f"{least['stopped_by']}, at {least['time']}",
        "not_covered": list(dict.fromkeys(name for x in proofs for name in x.not_covered)),
        "periods": each,
    }
    _add(summary, described, sum(proof.solves for proof in proofs))
    shares = [proof.share for proof in proofs]
    tables["periods"] = {**tables["periods"], "proven_share": shares}
    if policy := [[period.time, *row] for period, proof in pairs for row in proof.policy]:
        proven = [[period.time, *row] for period, proof in pairs for row in proof.proven]
        tables["policy"] = _columns(["time", *_policy_header(periods[0].study)], policy)
        tables["proven"] = _columns(["time", *_NAMES, "lower", "centre", "upper"], proven)


def _add(summary: Summary, described: Summary, solves: int) -> None:
    summary["proof"] = described
    summary["opf_solves"] += solves
    if described["share"] < 1 and summary["status"] in _OTHERWISE_COVERED:
        summary["status"] = "partly_proven"


def _columns(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Columns:
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def _policy_header(study: Study) -> list[str]:
    titles = zip(source_spans(study), scenario_columns(study.spans), strict=False)
    slopes = (f"per_{span.unit}:{title}" for span, title in titles)
    return [*_NAMES, "at_forecast", "loss_share", *slopes]


def _described(study: Study, proof: Proof) -> Summary:
    """`participation` is in a rise of net demand that the sources share by their ranges."""
    kind_of = study.sources.by_key("source_kind")
    rises = [
        (span.high - span.low) * (span.unit == "mw") * (1 if kind_of[span.source] == "load" else -1)
        for span in source_spans(study)
    ]
    whole = fsum(map(abs, rises)) or 1
    factors = {
        str(element): round(fsum(x * y for x, y in zip(slopes, rises, strict=True)) / whole, 6)
        for quantity, element, _, _, *slopes in proof.policy
        if quantity == "pg"
    }
    total = next((row[2:] for row in proof.proven if row[0] == "total_pg"), None)
    return {
        "share": proof.share,
        "cost": None if proof.cost is None else round(proof.cost, 8),
        "stopped_by": proof.stopped_by,
        "not_covered": list(proof.not_covered),
        "reserve_up_mw": total and round(total[2] - total[1], 8),
        "reserve_down_mw": total and round(total[1] - total[0], 8),
        "participation": {unit: factor for unit, factor in factors.items() if factor},
    }


def percent(share: float) -> str:
    """Rounded down, so that it never claims more than was proven."""
    return f"{floor(share * 10_000 + 1e-6) / 100:g}%"


def proof_sentences(summary: Mapping[str, Any]) -> dict[str, str]:
    """By topic. Nothing if no proof was asked for."""
    if not (proof := summary.get("proof")):
        return {}
    found = {
        "Proven": _proven(proof),
        "Not proven": _not_proven(proof),
        "Not covered": _not_covered(summary, proof),
    }
    return {topic: text for topic, sentences in found.items() if (text := " ".join(sentences))}


def _proven(proof: Mapping[str, Any]) -> Iterator[str]:
    periods = proof.get("periods", [proof])
    whole = sum(each["share"] == 1 for each in periods)
    if not any(each["share"] for each in periods):
        yield "Nothing."
        return
    extent = "at every outcome in the range"
    if "periods" in proof:
        some = f"{whole} of {len(periods)} periods"
        extent += f", in {'every period' if whole == len(periods) else some}"
    elif not whole:
        extent = f"while each source stays within {percent(proof['share'])} of its stated deviation"
    others = " other" * bool(proof["not_covered"])
    yield (
        "Under the policy in policy.csv, the AC equations have a solution that serves all the "
        f"load, within every{others} limit and within the intervals of proven.csv, {extent}."
    )
    if "periods" in proof and whole < len(periods):
        yield "In the rest, that holds for the share of each deviation that the table gives."


def _not_proven(proof: Mapping[str, Any]) -> Iterator[str]:
    short = [each for each in proof.get("periods", [proof]) if each["share"] < 1]
    for each in sorted(short, key=lambda each: each["share"])[:_MOST_PERIODS]:
        what = f"The range beyond {percent(each['share'])}" if each["share"] else "The whole range"
        when = f" at {each['time']}" if "time" in each else ""
        yield f"{what}{when} (stopped by: {each['stopped_by']})."
    if len(short) > _MOST_PERIODS:
        yield f"Smaller parts in {len(short) - _MOST_PERIODS} more periods."
    if short:
        yield "Those outcomes may still have a solution."
    if names := proof["not_covered"]:
        yield f"These constraints, which may fail under the policy: {', '.join(names)}."


def _not_covered(summary: Mapping[str, Any], proof: Mapping[str, Any]) -> Iterator[str]:
    ramps = ", ramps between periods" * ("periods" in proof and not summary["options"].get("ramps"))
    reserves = ", reserve requirements" * ("reserve_shortfalls" in summary)
    yield f"Outages, dynamics{ramps}{reserves}, and the intervals of least-cost redispatch."


def policy_units(summary: Mapping[str, Any], tables: Mapping[str, Columns]) -> list[dict[str, Any]]:
    """Each unit in each period: its row of policy.csv, with its `proven` and `redispatch` rows."""

    def units(name: str) -> dict[tuple[Any, str], dict[str, Any]]:
        rows = (row for row in records(tables.get(name, {})) if row["quantity"] == "pg")
        return {(row.get("time"), str(row["element"])): row for row in rows}

    proof, proven, redispatch = summary["proof"], units("proven"), units("intervals")
    factors = {each.get("time"): each["participation"] for each in proof.get("periods", [proof])}
    return [
        {
            **row,
            "participation": factors[time].get(unit, 0.0),
            "proven": proven[time, unit],
            "redispatch": redispatch.get((time, unit), {}),
        }
        for (time, unit), row in units("policy").items()
    ]
