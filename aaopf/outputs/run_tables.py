"""The result tables of a study, in MW, MVAr and p.u."""

from collections.abc import Iterable, Mapping, Sequence
from math import nan
from typing import Any

import numpy as np

from aaopf.dispatch.layout import Layout
from aaopf.dispatch.scenarios import Scenario
from aaopf.intervals.expansion import Key
from aaopf.intervals.pipeline import Findings
from aaopf.outputs.columns import Columns
from aaopf.study import Span, Study, Symbol
from aaopf.study.blocks import Floats
from aaopf.study.spreadsheet import SCENARIO_FIELDS, scenario_columns

_ZERO = 1e-5  # p.u.; a smaller centre is a solver's version of zero


def to_user_units(findings: Findings, values: Floats) -> Floats:
    return rounded(values * findings.layout.scales)


def rounded(values: Any) -> Floats:
    return np.round(values, 8) + 0.0


def intervals(findings: Findings) -> Columns:
    study, keys, centre = findings.study, findings.layout.keys, findings.centre.values
    empty = np.full((2, len(keys)), np.nan)

    def pair(prefix: str, ends: Floats) -> dict[str, list[float]]:
        lower, upper = to_user_units(findings, ends).tolist()
        return {f"{prefix}lower": lower, f"{prefix}upper": upper}

    def deviation(ends: Floats) -> list[float]:
        """(67), which a centre of zero does not have."""
        size = np.where(abs(centre) < _ZERO, np.nan, abs(centre))
        return np.round(100 * (ends[1] - ends[0]) / size, 6).tolist()

    evidence = findings.verification or (None if findings.paper else findings.monte_carlo)
    closest = evidence.closest.tolist() if evidence else [[None] * len(keys)] * 2
    limits = findings.layout.limits
    table = {
        "quantity": [quantity for quantity, _ in keys],
        "element": [element for _, element in keys],
        "unit": [findings.layout.quantities[quantity].unit for quantity, _ in keys],
        "centre": to_user_units(findings, centre).tolist(),
        **pair("", findings.intervals),
        **pair("contracted_", findings.paper.intervals if findings.paper else empty),
        "deviation_pct": deviation(findings.intervals),
        **pair("reached_", evidence.reached if evidence else empty),
        "lower_scenario": closest[0],
        "upper_scenario": closest[1],
        **pair("limit_", np.where(np.isfinite(limits), limits, np.nan)),
    }
    where = places(study, findings.layout)
    table["bus"] = where.pop("bus")
    if findings.paper and findings.monte_carlo:
        table |= pair("montecarlo_", findings.monte_carlo.reached)
        table["montecarlo_deviation_pct"] = deviation(findings.monte_carlo.reached)
    return _with_added_results(table | where, findings)


def added_keys(findings: Findings) -> Sequence[Key]:
    """The members that an edit has added to RESULTS of affine.py."""
    return findings.paper.expansion.keys[len(findings.centre.values) :] if findings.paper else ()


def _with_added_results(table: Columns, findings: Findings) -> Columns:
    """They are in the model's own units, and have only the paper's interval."""
    if not findings.paper or not (keys := added_keys(findings)):
        return table
    lower, upper = rounded(findings.paper.own_intervals).tolist()
    own = {
        "quantity": [quantity for quantity, _ in keys],
        "element": [element for _, element in keys],
        "unit": [""] * len(keys),
        "centre": rounded(findings.paper.expansion.forms[-len(keys) :, 0]).tolist(),
        "contracted_lower": lower,
        "contracted_upper": upper,
        **({} if findings.verification else {"lower": lower, "upper": upper}),
    }
    return {
        name: [*cells, *own.get(name, [nan if isinstance(cells[0], float) else None] * len(keys))]
        for name, cells in table.items()
    }


def symbol_titles(study: Study) -> list[str]:
    """The text that a symbol's sources share, or else its source's title in scenarios.csv."""
    title_of = dict(zip(study.spans, scenario_columns(study.spans), strict=True))
    return [
        title_of[each.spans[0]] if each.name == each.spans[0].name else each.name
        for each in study.symbols
    ]


def affine_forms(findings: Findings) -> Columns:
    """The paper's forms (1), in the units of `intervals`."""
    assert findings.paper
    keys, layout = findings.paper.expansion.keys, findings.layout
    forms = findings.paper.expansion.forms.copy()
    forms[layout["vm"]] = _square_roots(forms[layout["vm"]])
    forms[: len(layout.scales)] *= layout.scales[:, None]
    centre, *slopes, error = rounded(forms).T.tolist()
    titles = (f"noise:{title}" for title in symbol_titles(findings.study))
    return {
        "quantity": [quantity for quantity, _ in keys],
        "element": [element for _, element in keys],
        "centre": centre,
        "error": error,
        **dict(zip(titles, slopes, strict=True)),
    }


def _square_roots(forms: Floats) -> Floats:
    """The tangents at the centres. The error takes in the most that a root falls below that."""
    squares, radii = forms[:, 0], abs(forms[:, 1:]).sum(axis=1)
    roots = np.maximum(squares, _ZERO) ** 0.5
    found = np.column_stack([roots, forms[:, 1:] / (2 * roots[:, None])])
    below = roots - radii / (2 * roots) - np.maximum(squares - radii, 0) ** 0.5
    found[:, -1] += np.copysign(abs(below), found[:, -1])
    return found


def places(study: Study, layout: Layout) -> dict[str, list[Any]]:
    """Where in the network each of the layout's elements is, and the case's name for it."""
    units, buses, branches, lines = study.generators, study.buses, study.branches, study.dc_lines
    stores = study.storage
    of_units = {"bus": units.gen_bus, "name": units.gen_name}
    of_buses = {"bus": buses.keys, "name": buses.bus_name}
    of_branches = {"from_bus": branches.from_bus, "to_bus": branches.to_bus}
    of_lines = {"from_bus": lines.dc_from_bus, "to_bus": lines.dc_to_bus}
    known = {
        **dict.fromkeys(("pg", "qg"), (units.keys, of_units)),
        **dict.fromkeys(("vm", "price"), (buses.keys, of_buses)),
        "flow": (branches.keys, {**of_branches, "name": branches.branch_name}),
        "storage": (stores.keys, {"bus": stores.storage_bus, "name": stores.storage_name}),
        "dc_flow": (lines.keys, {**of_lines, "name": lines.dc_name}),
    }
    found: dict[str, list[Any]] = {"bus": [], "from_bus": [], "to_bus": [], "name": []}
    for quantity, elements in layout.elements.items():
        keys, columns = known.get(quantity, ((), {})) if quantity in layout else ((), {})
        for name, cells in found.items():
            cell_of = dict(zip(keys, columns.get(name, ()), strict=False))
            cells += [None if cell_of.get(k) == "" else cell_of.get(k) for k in elements]
    return found


def comparison(findings: Findings) -> Columns:
    """The paper's Table I. As there, the error is a share of the interval's end."""
    assert findings.monte_carlo
    total = findings.layout["total_pg"].start
    ours, sampled = (
        to_user_units(findings, ends)[::-1, total]
        for ends in (findings.intervals, findings.monte_carlo.reached)
    )
    error = 100 * abs(ours - sampled) / np.where(ours == 0, np.nan, abs(ours))
    return {
        "total_pg": ["maximum", "minimum"],
        "interval_mw": ours.tolist(),
        "montecarlo_mw": sampled.tolist(),
        "error_pct": np.round(error, 4).tolist(),
    }


def scenarios(study: Study, records: Sequence[Scenario], first: int = 0) -> Columns:
    noise = np.array([each.noise for each in records]).reshape(-1, len(study.symbols))
    fixed = (
        list(range(first, first + len(records))),
        [scenario.reason for scenario in records],
        [str(scenario.status) for scenario in records],
        [round(scenario.total_pg * study.base_mva, 8) for scenario in records],
        [scenario.cost for scenario in records],
    )
    values = [_values(span, noise[:, span.symbol]).tolist() for span in study.spans]
    names = *SCENARIO_FIELDS, *scenario_columns(study.spans)
    return dict(zip(names, (*fixed, *values), strict=True))


def _values(span: Span, noise: Floats) -> Floats:
    """A parameter may be of any size, so it keeps its digits rather than its decimals."""
    if span.unit == "own":
        return np.array([float(f"{x:.12g}") for x in span.at(noise)])
    return rounded(span.at(noise))


def drivers(findings: Findings) -> Columns:
    """How much of the reserve each source calls for, by its slope over its longer side."""
    assert findings.paper
    study = findings.study
    reserve = abs(findings.paper.slopes.of["pg"].sum(axis=0)) * study.base_mva
    order = np.argsort(-rounded(reserve), kind="stable")
    symbols = [study.symbols[k] for k in order]
    kind_of, bus_of = study.sources.by_key("source_kind"), study.sources.by_key("source_bus")

    def common(values: Iterable[Any]) -> Any:
        """What all the sources of a symbol have alike, if anything."""
        distinct = set(values)
        return distinct.pop() if len(distinct) == 1 else None

    def spans_of(symbol: Symbol) -> list[Span]:
        """Its sources, or else its first parameter: their units cannot be added up."""
        return [span for span in symbol.spans if span.unit != "own"] or symbol.spans[:1]

    def each(of: Mapping[Any, Any], own: Any) -> list[Any]:
        return [common(own if x.unit == "own" else of[x.source] for x in spans) for spans in ranges]

    ranges = [spans_of(symbol) for symbol in symbols]
    return {
        "source": [symbol.name for symbol in symbols],
        "kind": each(kind_of, "parameter"),
        "bus": each(bus_of, None),
        "unit": [{"mw": "MW", "mvar": "MVAr", "own": ""}[spans[0].unit] for spans in ranges],
        "lower": [sum(span.low for span in spans) for spans in ranges],
        "upper": [sum(span.high for span in spans) for spans in ranges],
        "reserve_mw": np.round(reserve[order], 8).tolist(),
        "share_pct": np.round(100 * reserve[order] / (reserve.sum() or 1), 2).tolist(),
    }


def limits(findings: Findings) -> Columns:
    switches = findings.switches
    return {
        "limit": [switch.limit for switch in switches],
        "change": ["stops binding" if s.binds_at_centre else "starts binding" for s in switches],
        "binding_pct": [round(100 * switch.share, 1) for switch in switches],
        "scenario": [switch.scenario for switch in switches],
        "place": [switch.place or None for switch in switches],
    }
