"""The size of a study's load and costs, from which tolerances and default prices follow."""

from math import ceil, log10

from aaopf.study import Numbers, Study

_USUAL_LOST_LOAD = 10_000.0  # $/MWh
_USUAL_COSTS = (1, 200)  # $/MWh; the dearest marginal costs beside which that price is used
ABOVE_DEAREST = 50
_COARSEST_MW, _SHARE_OF_LOAD = 0.01, 1e-4


def size_mw(study: Study) -> float:
    """The total load, with each uncertain one at its highest. The base, if there is no load."""
    loads = bus_loads(study, study.sources.source_p_max_mw).values()
    units = study.generators
    drawn = sum(
        -low for low, high in zip(units.p_min, units.p_max, strict=True) if -1e6 < low < 0 == high
    )
    size = sum(abs(load.real) for load in loads) + drawn
    return study.base_mva * (size if size > 0 else 1)


def resolution_mw(study: Study) -> float:
    """The least power that a result tells from none: 0.01 MW, or less below 100 MW of load."""
    return min(_COARSEST_MW, _SHARE_OF_LOAD * size_mw(study))


def bus_loads(study: Study, sources_mw: Numbers | None = None) -> dict[int, complex]:
    """In p.u., with the sources at these values or else at their forecasts."""
    buses, sources, base = study.buses, study.sources, study.base_mva
    given = dict(zip(buses.keys, map(complex, buses.p_demand, buses.q_demand), strict=True))
    of_buses, of_areas = dict[int, complex](), dict[int | None, float]()
    for row, mw in enumerate(sources.forecasts_mw if sources_mw is None else sources_mw):
        if sources.source_kind[row] != "load":
            continue
        if (bus := sources.source_bus[row]) is None:
            area = sources.source_area[row]
            of_areas[area] = of_areas.get(area, 0) + mw / base
        else:
            own = (sources.source_q_min_mvar[row] + sources.source_q_max_mvar[row]) / 2
            power = complex(mw, own + sources.source_q_per_p[row] * mw)
            of_buses[bus] = of_buses.get(bus, 0) + power / base
    loads = given | of_buses
    for area, total in of_areas.items():
        within = [bus for bus, own in zip(buses.keys, buses.bus_area, strict=True) if own == area]
        factor = total / sum(given[bus].real for bus in within)
        loads |= {bus: factor * loads[bus] for bus in within}
    return loads


def dearest_price(study: Study) -> float:
    """The largest marginal cost of real power, in $/MWh. No unit is taken past the whole load."""
    units, lines, most = study.generators, study.dc_lines, size_mw(study) / study.base_mva
    used = {*units.where(units.in_service).keys, *study.sources.source_generator}
    limits = zip(units.keys, units.p_min, units.p_max, strict=True)
    ends = {(gen, "P"): pair for gen, *pair in limits if gen in used}
    limits = zip(lines.keys, lines.dc_p_min, lines.dc_p_max, strict=True)
    ends |= {(line, "DC"): pair for line, *pair in limits}
    slopes: dict[tuple[object, ...], float] = {}
    for (key, axis, power), factor in study.cost_terms.by_key("cost_coefficient").items():
        for side, limit in enumerate(ends.get((key, axis), ()) if power else ()):
            slope = power * factor * min(max(limit, -most), most) ** (power - 1)
            slopes[key, axis, side] = slopes.get((key, axis, side), 0) + slope
    pieces = study.cost_segments.by_key("segment_slope").items()
    found = [*slopes.values(), *(slope for key, slope in pieces if key[:2] in ends)]
    dearest = max(map(abs, found), default=0) / study.base_mva
    return float(max([dearest, *study.storage.storage_cost_per_mwh]))


def lost_load_price(study: Study) -> float:
    """A price of shedding at which it is the last resort, in the currency of the costs."""
    dearest = round(dearest_price(study), 12)
    if not dearest or _USUAL_COSTS[0] <= dearest <= _USUAL_COSTS[1]:
        return _USUAL_LOST_LOAD
    return 10.0 ** ceil(log10(ABOVE_DEAREST * dearest))


def is_usual_scale(study: Study) -> bool:
    """Whether the resolution is 0.01 MW, and lost load costs 10,000."""
    return (resolution_mw(study), lost_load_price(study)) == (_COARSEST_MW, _USUAL_LOST_LOAD)
