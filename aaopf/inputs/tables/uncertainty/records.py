"""A study's sources and groups, keyed like the uncertainty file, for the user to check."""

from collections.abc import Iterator
from typing import Any

from aaopf.inputs.tables.uncertainty.source import Source, as_list
from aaopf.inputs.validation.bounds import group_forecasts
from aaopf.inputs.validation.faults import rows
from aaopf.study import Study
from aaopf.study.blocks import is_left_out

_ALWAYS = ("name", "bus", "kind", "p_min_mw", "p_max_mw")


def records(study: Study) -> Iterator[dict[str, Any]]:
    group_names = study.groups.by_key("group_name")
    bus_names, unit_names = study.buses.by_key("bus_name"), study.generators.by_key("gen_name")
    for source in as_list(study.sources):
        optional = {
            "forecast_mw": source.forecast_mw,
            **_reactive_part(source),
            "generator": source.generator or None,
            "area": source.area,
            "group": group_names.get(source.group),
            "symbol": source.symbol,
            "curtailable": "yes" if source.curtailable else None,
            "capacity_mw": source.capacity_mw,
            "bus_name": bus_names.get(source.bus),
            "generator_name": unit_names.get(source.generator),
        }
        yield {name: getattr(source, name) for name in _ALWAYS} | _given(optional)


def group_records(study: Study) -> Iterator[dict[str, Any]]:
    """Each group's bounds, and the sum of its members' forecasts."""
    names, forecasts = study.groups.by_key("group_name"), group_forecasts(study)
    for key, low, high, parent in rows(
        study.groups, "group_min_mw", "group_max_mw", "group_parent"
    ):
        numbers = {"p_min_mw": low, "p_max_mw": high, "forecast_mw": forecasts[key]}
        shown = {name: round(number, 10) for name, number in numbers.items()}
        yield _given({"name": names[key], "kind": "group", **shown, "group": names.get(parent)})


def parameter_records(study: Study) -> Iterator[dict[str, Any]]:
    """With * and a percentage, the numbers are factors on each member."""
    titles = {
        **{"name": "label", "parameter": "name", "element": "element"},
        **{"min": "low", "forecast": "value", "max": "high", "symbol": "symbol"},
    }
    for _, *cells in rows(study.parameters, *(f"parameter_{x}" for x in titles.values())):
        yield _given(dict(zip(titles, cells, strict=True)))


def _reactive_part(source: Source) -> dict[str, float]:
    if source.q_min_mvar or source.q_max_mvar:
        return {"q_min_mvar": source.q_min_mvar, "q_max_mvar": source.q_max_mvar}
    if source.area is not None or (source.generator and source.curtailable):
        return {}  # its Q comes from the case
    sign = -1 if source.q_per_p < 0 else 1
    return {"power_factor": round(sign / (1 + source.q_per_p**2) ** 0.5, 12)}


def _given(record: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in record.items() if not is_left_out(value)}
