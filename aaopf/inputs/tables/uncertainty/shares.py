"""Sources without a file: the case's loads or its renewables, each within a share of its value."""

from dataclasses import replace

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.inputs.tables.uncertainty.source import Source, about, as_columns, as_list
from aaopf.inputs.tables.unitnames import UnitFinder
from aaopf.inputs.validation import find_fault
from aaopf.inputs.validation.faults import rows
from aaopf.study import Study


def with_load_deviation(study: Study, share: float) -> Study:
    """Every load that is not yet a source varies by this share, at its own power factor."""
    sources, added = as_list(study.sources), []
    buses = {source.bus for source in sources if source.kind == "load"}
    areas = {source.area for source in sources} - {None}
    for bus, area, p, q in rows(study.buses, "bus_area", "p_demand", "q_demand"):
        if p and bus not in buses and area not in areas:
            low, high = about(p * study.base_mva, share)
            added.append(Source(bus, "load", low, high, q_per_p=q / p, name=f"load_bus_{bus}"))
    return _with_more(study, added, "--load-deviation")


def with_renewables(study: Study, share: float) -> Study:
    """Every wind or solar unit that is not yet a source varies by this share about its PG."""
    columns = "gen_bus", "fuel", "p_start", "in_service"
    units = [
        (gen, bus, fuel.lower(), p)
        for gen, bus, fuel, p, on in rows(study.generators, *columns)
        if on and fuel.lower() in ("wind", "solar")
    ]
    if not units:
        raise InputError(
            f"{study.name}: --renewables needs a `genfuel` that marks some unit in service as wind "
            "or solar (in pandapower, an sgen's `type` of WP or PV). Name the sources in a file "
            "with --uncertainty instead."
        )
    taken, fixed_q, added = set(study.sources.source_generator), fixed_q_mvar(study), []
    finder = UnitFinder(study.generators)
    for gen, bus, kind, p in units:
        if gen not in taken:
            q, (low, high) = fixed_q.get(gen, 0.0), about(p * study.base_mva, share)
            is_named = gen in fixed_q and finder.label(gen) != str(gen)
            name = finder.label(gen) if is_named else f"{kind}_gen_{gen}"
            added.append(Source(bus, kind, low, high, q, q, 0.0, gen, name))
    return _with_more(study, added, "--renewables")


def fixed_q_mvar(study: Study) -> dict[int, float]:
    """The Q of each fixed injection in service, which a source in its place keeps."""
    columns = "in_service", "dispatchable", "q_min", "q_start", "q_max"
    return {
        gen: float(f"{min(max(q, low), high) * study.base_mva:.14g}")
        for gen, on, dispatchable, low, q, high in rows(study.generators, *columns)
        if on and not dispatchable
    }


def _with_more(study: Study, added: list[Source], option: str) -> Study:
    study = replace(study, sources=as_columns([*as_list(study.sources), *added]))
    limits.require_within(len(study.sources), limits.SOURCES, "sources", option)
    if fault := find_fault(study):
        raise InputError(f"{option}: {fault.cause}")
    return study
