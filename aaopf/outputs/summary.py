"""The content of summary.json."""

import platform
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from math import isfinite
from typing import Any

from aaopf import __version__
from aaopf.dispatch.layout import Layout
from aaopf.dispatch.opf import Opf, Point
from aaopf.dispatch.relief import Relief, explain_relief
from aaopf.intervals.centre import cautions
from aaopf.intervals.pipeline import Findings, Paper
from aaopf.outputs.operating_point import losses_mw
from aaopf.outputs.run_tables import added_keys, symbol_titles, to_user_units
from aaopf.outputs.wording import MEANINGS
from aaopf.solvers.status import Status
from aaopf.study import FORMAT, Study
from aaopf.study.scale import resolution_mw

_RELIEFS = {"shed": "shedding", "curtailed": "curtailment"}
_NEARLY_ALL = 0.999  # samples can miss a small part with no solution, but it is there
Summary = dict[str, Any]


def describe_job(job: str, study: Study, solvers: dict[str, Any]) -> Summary:
    """The keys that every job's summary has."""
    return {
        "format": FORMAT,
        "job": job,
        "study": study.name,
        "status": "ok",
        "buses": len(study.buses),
        "sources": len(study.sources),
        "parameters": len(study.parameters),
        "resolution_mw": float(f"{resolution_mw(study):.3g}"),
        "scope": _scope(study),
        "warnings": list(study.warnings),
        "solvers": solvers,
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("pyomo", "numpy", "scipy")}
    return {"python": platform.python_version(), "aaopf": __version__, **libraries}


def _scope(study: Study) -> Summary:
    """What the study holds to, whether an option or a .dat file asked for it."""
    units, replaced = study.generators, set(study.sources.source_generator)
    columns = units.keys, units.in_service, units.p_min, units.p_max, units.ramp_mw_per_min
    rates = [
        rate
        for gen, on, low, high, rate in zip(*columns, strict=True)
        if on and low < high and gen not in replaced
    ]
    return {
        "outage": study.outage or None,
        "response_minutes": _number(study.response_minutes),
        "units_with_ramp_rate": sum(map(isfinite, rates)),
        "units_without_ramp_rate": len(rates) - sum(map(isfinite, rates)),
        "batteries": len(study.storage),
    }


def describe_findings(findings: Findings) -> Summary:
    layout, paper, verification = findings.layout, findings.paper, findings.verification
    centre, lower, upper = (
        to_user_units(findings, values) for values in (findings.centre.values, *findings.intervals)
    )
    total, cost = layout["total_pg"].start, layout["cost"].start
    available = layout.limits[:, total] * findings.study.base_mva
    counts = Counter(scenario.status for scenario in findings.scenarios)
    method = "verified" if verification else "paper" if paper else "montecarlo"
    parts = paper and paper.slopes, verification, findings.monte_carlo
    return {
        "status": _status(findings, counts),
        "method": method,
        "meaning": MEANINGS[method],
        "cost": _number(centre[cost]),
        "cost_unit": layout.quantities["cost"].unit,
        "cost_lower": _number(lower[cost]),
        "cost_upper": _number(upper[cost]),
        "total_pg_mw": _number(centre[total]),
        "reserve_up_mw": _number(upper[total] - centre[total]),
        "reserve_down_mw": _number(centre[total] - lower[total]),
        "available_up_mw": _number(available[1] - centre[total]),
        "available_down_mw": _number(centre[total] - available[0]),
        "contraction_objective": paper and paper.contraction.objective,
        "contraction": paper and _contraction(findings.study, paper),
        "added_results": list(dict.fromkeys(name for name, _ in added_keys(findings))),
        "slopes": _slopes(findings),
        "converged": verification and verification.converged,
        "opf_solves": 1 + sum(part.solves for part in parts if part),
        "scenarios": {str(status): count for status, count in counts.items()},
        "no_solution": _no_solution(findings),
        **_reliefs(layout, findings.centre, findings.reliefs),
        "montecarlo": _monte_carlo(findings),
        "warnings": [*findings.study.warnings, *findings.warnings],
    }


def describe_point(opf: Opf, point: Point, scenario: int) -> Summary:
    """The keys of the job `opf`."""
    layout, values = opf.layout, point.values * opf.layout.scales
    reliefs = {
        quantity: explain_relief(opf, point, quantity, scenario)
        for quantity in _RELIEFS
        if quantity in layout and values[layout[quantity]].item() > resolution_mw(opf.study)
    }
    return {
        "status": "sheds_load" if "shed" in reliefs else "ok",
        "cost": values[layout["cost"]].item(),
        "cost_unit": layout.quantities["cost"].unit,
        "total_pg_mw": values[layout["total_pg"]].item(),
        "loss_mw": losses_mw(opf, point),
        "price_unit": layout.quantities["price"].unit,
        "iterations": point.solution.iterations,
        **_reliefs(layout, point, reliefs),
        "warnings": [*opf.study.warnings, *cautions(opf, point)],
    }


def _reliefs(layout: Layout, centre: Point, reliefs: Mapping[str, Relief]) -> Summary:
    described: Summary = dict.fromkeys(_RELIEFS.values())
    for quantity, relief in reliefs.items():
        described[_RELIEFS[quantity]] = {
            "most_mw": round(relief.total_mw, 8),
            "forecast_mw": round((centre.values * layout.scales)[layout[quantity]].item(), 8),
            "scenario": relief.scenario,
            "where": [
                {"place": place, "mw": round(mw, 8), "text": f"{mw:.4g} MW at {place}"}
                for place, mw in relief.where.items()
            ],
            "causes": [each.limit for each in relief.limits],
            "limits": [{**asdict(each), "text": str(each)} for each in relief.limits],
        }
    return described


def _status(findings: Findings, counts: Counter[Status]) -> str:
    if "shed" in findings.reliefs:
        return "sheds_load"
    if counts[Status.INFEASIBLE]:
        return "partly_infeasible"
    if counts[Status.FAILED]:
        return "partly_unsolved"
    return (
        "not_converged" if findings.verification and not findings.verification.converged else "ok"
    )


def _contraction(study: Study, paper: Paper) -> Summary:
    noise = zip(symbol_titles(study), paper.contraction.noise.tolist(), strict=True)
    return {
        "share": round(paper.contraction.reached, 6),
        "stopped_by": list(paper.stopped_by),
        "noise": {title: round(number, 6) + 0.0 for title, number in noise},
    }


def _slopes(findings: Findings) -> str | None:
    if not findings.paper:
        return None
    method = findings.paper.slopes.method
    if findings.centre.solution.row_multipliers is not None:
        return method
    later = "; least-squares multipliers at the other points" if findings.verification else ""
    return f"{method} at the centre, as the solver gave no multipliers{later}"


def _no_solution(findings: Findings) -> Summary | None:
    if not findings.causes:
        return None
    region = findings.verification and findings.verification.region
    share = region.share() if region else None
    if findings.monte_carlo:
        samples = findings.monte_carlo.samples
        share = sum(sample.status is Status.OPTIMAL for sample in samples) / len(samples)
    causes = [
        {
            "scenario": cause.scenario,
            "violations": [{**asdict(each), "text": str(each)} for each in cause.violations],
        }
        for cause in findings.causes
    ]
    return {
        **causes[0],
        "causes": causes,
        "solvable_share": share and min(round(share, 3), _NEARLY_ALL),
        "solvable_deviation": round(region.scale, 4) if region else None,
        "unused_recourse": _unused_recourse(findings.study),
    }


def _unused_recourse(study: Study) -> list[str]:
    rows = zip(study.sources.source_kind, study.sources.source_curtailable, strict=True)
    marked = [curtailable for kind, curtailable in rows if kind != "load"]
    used = {"curtailment": marked and all(marked), "shedding": isfinite(study.shedding_price)}
    return [name for name in used if not used[name]]


def _monte_carlo(findings: Findings) -> Summary | None:
    sampled = findings.monte_carlo
    if not sampled:
        return None
    counts = Counter(sample.status for sample in sampled.samples)
    summary = {
        "samples": len(sampled.samples),
        "seed": sampled.seed,
        "solved": counts[Status.OPTIMAL],
        "infeasible": counts[Status.INFEASIBLE],
        "failed": counts[Status.FAILED],
        "resumed": sampled.resumed,
    }
    if findings.paper:
        excess = (sampled.reached - findings.intervals) * [[-1], [1]]
        allowed = 1e-4 + 1e-3 * (findings.intervals[1] - findings.intervals[0])
        allowed[findings.layout["price"]] += 0.01 * findings.study.base_mva  # a cent a MWh
        summary["intervals_exceeded"] = int((excess > allowed).any(axis=0).sum())
    return summary


def _number(value: float) -> float | None:
    return round(float(value), 8) if isfinite(value) else None
