"""The sources' forecasts and ranges as a model states them, which an edit may have changed."""

from dataclasses import replace
from math import isclose
from typing import Any

from pyomo.environ import value

from aaopf.interface import table
from aaopf.study import Span, Study


def as_stated(study: Study, m: Any) -> Study:
    """For reading and writing outcomes. The result is no data for a model."""
    forecasts, widths = table.FORECAST.members(m), table.HALF_WIDTH.members(m)

    def ends(span: Span) -> tuple[float, float, float]:
        given, base = (span.low, span.forecast, span.high), study.base_mva
        if span.key not in forecasts:
            return given
        unit = 1 if span.unit == "own" else base
        centre, width = (unit * value(each[span.key]) for each in (forecasts, widths))
        if isclose(centre, span.forecast, abs_tol=1e-12) and isclose(width, span.half_width):
            return given
        return (
            centre + width * span.noise_of(span.low),
            centre,
            centre + width * span.noise_of(span.high),
        )

    found = {span.key: ends(span) for span in study.spans}
    if all(found[span.key] == (span.low, span.forecast, span.high) for span in study.spans):
        return study

    def column(kind: str, keys: Any, end: int, given: Any) -> list[float]:
        pairs = zip((found.get(f"{kind}{key}") for key in keys), given, strict=True)
        return [own[end] if own else number for own, number in pairs]

    s, p = study.sources, study.parameters
    sources = replace(
        s,
        source_p_min_mw=column("P", s.keys, 0, s.source_p_min_mw),
        source_forecast_mw=column("P", s.keys, 1, s.forecasts_mw),
        source_p_max_mw=column("P", s.keys, 2, s.source_p_max_mw),
        source_q_min_mvar=column("Q", s.keys, 0, s.source_q_min_mvar),
        source_q_max_mvar=column("Q", s.keys, 2, s.source_q_max_mvar),
    )
    parameters = replace(
        p,
        parameter_low=column("U", p.keys, 0, p.parameter_low),
        parameter_high=column("U", p.keys, 2, p.parameter_high),
    )
    stated = replace(study, sources=sources, parameters=parameters)
    scale = table.RANGE_SCALE.of(m)
    return stated if scale is None else _with_bands_scaled(stated, value(scale))


def _with_bands_scaled(study: Study, scale: float) -> Study:
    groups, forecasts = (
        study.groups,
        dict(zip(study.sources.keys, study.sources.forecasts_mw, strict=True)),
    )
    signs = groups.signs(study.sources).values()
    sums = [sum(sign * forecasts[source] for source, sign in each.items()) for each in signs]
    low, high = (
        [centre + (scale or 1) * (end - centre) for centre, end in zip(sums, ends, strict=True)]
        for ends in (groups.group_min_mw, groups.group_max_mw)
    )
    return replace(study, groups=replace(groups, group_min_mw=low, group_max_mw=high))
