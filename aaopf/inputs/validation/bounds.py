"""The rules that make the sources' ranges and the groups' bounds one set around the forecast.

A range that a ranges file has yet to give is NaN, and passes every comparison here.
"""

from collections import defaultdict
from collections.abc import Iterator
from math import fsum

from aaopf.files.text import quoted, some
from aaopf.inputs.validation.faults import Findings, rows
from aaopf.study import Sources, Study

_NOISE = 1e-9  # of a number's size: what floating point and a file's ten digits can lose


def group_forecasts(study: Study) -> dict[int, float]:
    forecast_of = dict(zip(study.sources.keys, study.sources.forecasts_mw, strict=True))
    return {
        group: fsum(sign * forecast_of[source] for source, sign in signs.items())
        for group, signs in study.groups.signs(study.sources).items()
    }


def out_of_step(sources: Sources) -> Iterator[tuple[int, int, float]]:
    """Each source whose forecast is at another share of its range than its symbol's widest.

    Yields the rows of both, and the forecast that would match.
    """
    low, high, forecasts = sources.source_p_min_mw, sources.source_p_max_mw, sources.forecasts_mw
    sharing: dict[str, list[int]] = {}
    for row, symbol in enumerate(sources.source_symbol):
        if symbol and low[row] < high[row]:
            sharing.setdefault(symbol, []).append(row)
    for together in sharing.values():
        lead = max(together, key=lambda row: high[row] - low[row])
        share = (forecasts[lead] - low[lead]) / (high[lead] - low[lead])
        for row in together:
            in_step = low[row] + share * (high[row] - low[row])
            if abs(forecasts[row] - in_step) > _NOISE * max(1, abs(low[row]), abs(high[row])):
                yield row, lead, min(max(in_step, low[row]), high[row])


def _forecasts(study: Study) -> Findings:
    columns = "source_p_min_mw", "source_forecast_mw", "source_p_max_mw", "source_curtailable"
    for key, low, forecast, high, curtailable in rows(study.sources, *columns):
        if forecast is not None and (forecast < low or forecast > high):
            cause = f"its forecast of {forecast:.10g} MW is outside {low:.10g} to {high:.10g} MW"
            yield "sources", key, "source_forecast_mw", cause
        if curtailable and low < 0:
            cause = f"it is curtailable, down to zero, so its range cannot start at {low:.10g} MW"
            yield "sources", key, "source_p_min_mw", cause


def _symbols(study: Study) -> Findings:
    sources = study.sources
    low, high, forecasts = sources.source_p_min_mw, sources.source_p_max_mw, sources.forecasts_mw
    for row, lead, _ in out_of_step(sources):
        own, other = ((forecasts[k] - low[k]) / (high[k] - low[k]) for k in (row, lead))
        cause = (
            f"its forecast stands at {own:.2%} of its range, and that of "
            f"{quoted(sources.source_name[lead])} at {other:.2%}. They share symbol "
            f"{quoted(sources.source_symbol[row])}, so both must stand at the same share."
        )
        yield "sources", sources.keys[row], "source_forecast_mw", cause


def _groups(study: Study) -> Findings:
    forecasts = group_forecasts(study)
    for key, low, high in rows(study.groups, "group_min_mw", "group_max_mw"):
        slack = _NOISE * max(1, abs(forecasts[key]))
        if forecasts[key] < low - slack or forecasts[key] > high + slack:
            yield "groups", key, "group_min_mw", _why_excluded(study, key, forecasts[key])


def _why_excluded(study: Study, group: int, forecast: float) -> str:
    """The message for bounds that exclude the forecast. It names nested bounds that conflict."""
    groups, sources = study.groups, study.sources
    low_of, high_of = groups.by_key("group_min_mw"), groups.by_key("group_max_mw")
    signs, parent_of = groups.signs(sources), groups.by_key("group_parent")
    name_of, children, ends = groups.by_key("group_name"), defaultdict(list), defaultdict(list)
    for key, parent in parent_of.items():
        children[parent].append(key)
    for source, own, *pair in rows(sources, "source_group", "source_p_min_mw", "source_p_max_mw"):
        if own:
            ends[own].append(sorted(signs[own][source] * end for end in pair))

    def reach(outer: int) -> tuple[float, float, list[str]]:
        """The least and greatest sum of a group's members, and the names of its subgroups."""
        inner, parts = children[outer], list(ends[outer])
        for key in inner:
            least, most, _ = reach(key)
            member = next(iter(signs[key]))
            sign = signs[outer][member] * signs[key][member]
            parts.append(sorted((sign * max(least, low_of[key]), sign * min(most, high_of[key]))))
        least, most = (fsum(part[side] for part in parts) for side in (0, 1))
        return least, most, [quoted(name_of[key]) for key in inner]

    def span(key: int) -> str:
        return f"{low_of[key]:.10g} to {high_of[key]:.10g} MW"

    excluded = f"its bounds, {span(group)}, exclude its members' forecast of {forecast:.10g} MW"
    if -1 in signs[group].values():
        excluded += ", in which loads count negative"
    outer = group
    while outer:
        least, most, inner = reach(outer)
        if inner and (least > high_of[outer] or most < low_of[outer]):
            return (
                f"{excluded}. Group {quoted(name_of[outer])}, {span(outer)}, contradicts group "
                f"{some(inner)}, with which its sum is {least:.10g} to {most:.10g} MW."
            )
        outer = parent_of[outer]
    return excluded


CHECKS = (_forecasts, _symbols, _groups)
