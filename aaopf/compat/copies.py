"""Run a study on a copy of the models that is older than some of its data.

A copy runs all that it ran in its release. For anything more, the error names what it lacks.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any

from aaopf.errors import InputError
from aaopf.interface.models import Models
from aaopf.study import FORMAT, DcLines, Study
from aaopf.study.blocks import Block, Members, Scalar, Table, name_of

UPDATE = "Run `aaopf models NEW`, and carry your edits over to that folder."
_SINCE_FORMAT_3 = {
    *("b_shunt_min", "b_shunt_max", "rating_b", "rating_c", "circuit", "dc_circuit", "machine_id"),
    *(f"curve_{name}" for name in ("p1", "p2", "q1_min", "q1_max", "q2_min", "q2_max")),
    *("initial_mw", "outage", "emergency_rating", "emergency_voltage", "outage_label"),
    *("switch_shunts", "enforce_ramps", "period_h"),
}
# The parts of opf.py that a study looks for by name, and that an older copy may have as its own.
_PARTS_SINCE_FORMAT_3 = {
    *("storage_p", "storage_q", "storage_given", "storage_deviation", "storage_deviations"),
    *("storage_energy_limits", "storage_cost_pieces", "STORAGE_AT", "SCHEDULED_STORAGE"),
    *("b_switched", "band_limits", "capability_curves", "spare_reference_angle", "p_cut_off"),
    *("bus_on", "EMERGENCY_CURTAILABLE"),
}


def bundled_part(m: Any, name: str) -> Any:
    """The component of opf.py, or None if the model lacks it or has it only as a user's own."""
    stated = m.component("format") if name in _PARTS_SINCE_FORMAT_3 else None
    return m.component(name) if stated is None or stated.default() >= 3 else None


def bundled_name(component: Any) -> str:
    """The name of a component or of its member's, or none if `bundled_part` would not give it."""
    name = component.parent_component().local_name
    return "" if bundled_part(component.model(), name) is None else name


def adapted(study: Study, models: Models) -> Study:
    """The study as these models can state it."""
    if models.are_bundled:
        return study

    def lacks(stage: str, name: str) -> bool:
        return bundled_part(models.declarations(stage), name) is None

    for what, file, name in _needs(study):
        if lacks("contraction" if file == "contraction.py" else "opf", name):
            path = models.folder / file
            raise InputError(f"{path}: {what} needs `{name}`, which this copy lacks. {UPDATE}")
    if study.dc_lines and lacks("opf", "dc_flow"):
        study = _without_costs(replace(study, dc_lines=DcLines.from_rows([])), "DC").warn(
            f"{models.folder / 'network.py'} has no DC lines, so they are left out. {UPDATE}"
        )
    units = study.generators
    if lacks("opf", "capability_curves") and list(units.curve_p1) != list(units.curve_p2):
        study = replace(study, generators=replace(units, curve_p1=(), curve_p2=())).warn(
            f"{models.path('opf')} has no capability curves, so they are left out. {UPDATE}"
        )
    if lacks("contraction", "noise_min") and any(sum(symbol.bounds) for symbol in study.symbols):
        study = study.warn(
            f"{models.folder / 'contraction.py'} takes each range to be as long on both "
            f"sides of its forecast as on the longer. The OPFs keep to the true range. {UPDATE}"
        )
    if models.has_old_imbalance:
        study = study.warn(
            f"{models.path('imbalance')} is too old to name the limits that fail, so the "
            f"bundled one is used. {UPDATE}"
        )
    if models.format == 1:
        _refuse_absorbers(study, models)
        units, replaced = study.generators, set(study.sources.source_generator)
        rows = zip(units.keys, units.in_service, units.committed, strict=True)
        kept = units.where((used and on) or gen in replaced for gen, used, on in rows)
        study = _without_costs(replace(study, generators=kept), "PQ")
    return replace(study, warnings=tuple(dict.fromkeys(study.warnings)))


def _needs(study: Study) -> Iterator[tuple[str, str, str]]:
    """What the study uses, and the file and the component that state it."""
    sources = study.sources
    for needed, *need in (
        (study.groups, "a group", "contraction.py", "group_limits"),
        (study.budget < inf, "--budget", "contraction.py", "budget_limit"),
        (any(sources.source_symbol), "a shared symbol", "network.py", "symbol_of"),
        (None in sources.source_bus, "an area's load", "network.py", "area_scale"),
        (any(sources.source_curtailable), "a curtailable source", "opf.py", "curtailment_limits"),
        (study.shedding_price < inf, "--shedding", "opf.py", "p_shed"),
        (study.response_minutes < inf, "--response", "opf.py", "response_limits"),
        (study.switch_shunts, "--switch-shunts", "recourse.py", "b_switched"),
        (study.switch_shunts, "--switch-shunts", "network.py", "p_cut_off"),
        (study.outages, "an outage", "network.py", "p_cut_off"),
        (study.outages, "an outage", "opf.py", "spare_reference_angle"),
        (study.storage, "storage", "network.py", "STORAGE_AT"),
        (study.storage, "storage", "opf.py", "storage_energy_limits"),
        (study.enforce_ramps, "--ramps", "opf.py", "band_limits"),
    ):
        if needed:
            yield need[0], need[1], need[2]


def _refuse_absorbers(study: Study, models: Models) -> None:
    """Format 1 takes every unit that only draws power for a load of constant power factor."""
    units = study.generators
    boxes = zip(units.in_service, units.p_min, units.p_max, units.q_min, units.q_max, strict=True)
    if any(used and low < 0 == high and all(q) for used, low, high, *q in boxes):
        raise InputError(
            f"{models.path('opf')}: this copy cannot state a unit with a PMAX of zero that "
            f"is no load. {UPDATE}"
        )


def _without_costs(study: Study, axes: str) -> Study:
    """Drop the costs, on the axis DC or on P and Q, of what the study no longer has."""
    present = set((study.dc_lines if axes == "DC" else study.generators).keys)
    terms, segments = (
        costs.where(axis not in axes or key in present for key, axis, _ in costs.keys)
        for costs in (study.cost_terms, study.cost_segments)
    )
    return replace(study, cost_terms=terms, cost_segments=segments)  # type: ignore[arg-type]


def study_blocks(study: Study, models: Models, stage: str, worked_out: bool = False) -> list[Block]:
    """The data of an adapted study.

    `worked_out` adds what case.py would work out from a period's ranges, and so fix in an instance.
    """
    extras = models.declared_in(stage, study.extras)
    if models.format == 1:
        study = _symmetric(study)
    blocks, sources = study.blocks(), study.sources
    if worked_out:
        forecasts = Table(sources.keys, {"source_forecast_mw": sources.forecasts_mw})
        blocks += [forecasts] * (models.format > 1)
        blocks += [Members("EXPORTING_BUSES", _exporting(study))] * (models.format > 2)
    return [*extras, *(blocks if models.format == FORMAT else _older(blocks, models))]


def _exporting(study: Study) -> list[int]:
    sources, lowest = study.sources, dict[int, float]()
    rows = zip(sources.source_kind, sources.source_bus, sources.source_p_min_mw, strict=True)
    for kind, bus, low in rows:
        if kind == "load" and bus is not None:
            lowest[bus] = lowest.get(bus, 0) + low
    return [bus for bus, load in lowest.items() if load < 0]


def _symmetric(study: Study) -> Study:
    """In format 1, a range is as long on both sides of its forecast."""
    spans = study.spans[: len(study.sources)]
    sources = replace(
        study.sources,
        source_p_min_mw=[span.at(-1) for span in spans],
        source_p_max_mw=[span.at(1) for span in spans],
        source_kind=["wind" if kind == "hydro" else kind for kind in study.sources.source_kind],
    )
    return replace(study, sources=sources)


def _older(blocks: list[Block], models: Models) -> Iterator[Block]:
    """A name that a later format brought is the user's own, if an older copy declares it."""
    model = models.declarations("opf")

    def is_known(name: str) -> bool:
        return name not in _SINCE_FORMAT_3 and model.component(name) is not None

    for block in blocks:
        if name_of(block) == "format":
            yield Scalar("format", models.format)
        elif is_known(name_of(block)) and isinstance(block, Table):
            yield replace(block, columns={k: v for k, v in block.columns.items() if is_known(k)})
        elif is_known(name_of(block)):
            yield block
