"""Open a case by its name, its file type or its form in memory, and apply the options to it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path

from aaopf import bundle
from aaopf.errors import InputError
from aaopf.files.text import quoted, some
from aaopf.inputs.dat.names import without_taken_columns
from aaopf.inputs.dat.study import read_dat_study
from aaopf.inputs.data import own, with_data
from aaopf.inputs.formats import casefile, matpower, pandapower, psse
from aaopf.inputs.outages import with_outages
from aaopf.inputs.parameters import with_parameters, with_symbols_checked
from aaopf.inputs.replan import continued
from aaopf.inputs.tables import storage, uncertainty, units
from aaopf.inputs.tables.reserves import with_reserves
from aaopf.inputs.validation.faults import rows
from aaopf.interface.models import DEFAULT_FORMULATION, Models
from aaopf.options import CaseInput, Options
from aaopf.study import CostSegments, CostTerms, Period, Study

_READERS = {
    ".m": casefile.read_m_file,
    ".mat": casefile.read_mat_file,
    ".json": pandapower.read_pandapower,
    ".raw": psse.read_psse,
    ".rawx": psse.read_psse,
}


def load_study(case: CaseInput, options: Options, models: Models) -> Study:
    """The case, with the sources and the changes that the options ask for, at their time."""
    is_timed = options.ranges is not None or options.commitment is not None
    if options.time is not None and not is_timed:
        raise InputError("--time picks a period of --ranges or --commitment, and neither is given")
    study = load_untimed(case, options, models, ranges_follow=options.ranges is not None)
    if is_timed:
        from aaopf.inputs.timeline import periods_of  # only now: it loads the readers of series

        periods = periods_of(study, options, None, one=True)
        study = completed(periods, options, models, whole_day=False)[0].study
    else:
        study = with_outages(storage.with_own_batteries(study, is_timed=False), options)
        study = with_reserves(with_data(study, options, models, []), options, [])[0]
        study = with_symbols_checked(with_parameters([study], options, models)[0], options)
        own.require_held(study, options, models)
    if study.response_minutes < inf or study.enforce_ramps:
        study = study.warn(*units.ramp_warnings(study))
    return study.warn(*last_warnings([study]))


def load_untimed(case: CaseInput, options: Options, models: Models, ranges_follow: bool) -> Study:
    """The study before its ranges and its commitment."""
    study = read_case(case, models, options.accept_omissions)
    formulation = options.formulation or study.formulation
    study = replace(
        study,
        flow_limit=options.flow_limit or study.flow_limit,
        formulation=formulation * (formulation != DEFAULT_FORMULATION),
        budget=study.budget if options.budget is None else options.budget,
        shedding_price=study.shedding_price if options.shedding is None else options.shedding,
        response_minutes=study.response_minutes if options.response is None else options.response,
        switch_shunts=int(options.switch_shunts or study.switch_shunts),
        enforce_ramps=int(options.ramps or study.enforce_ramps),
    )
    if options.models is not None:
        study = without_taken_columns(study, models)
    if options.minimise_losses:
        study = _with_losses_as_cost(study)
    if options.units is not None:
        study = units.with_units(study, options.units)
    study = units.with_initial_states(own.with_network_values(study, options, models))
    if options.storage is not None:
        study = storage.with_storage(study, options.storage)
    if options.uncertainty is not None:
        study = uncertainty.with_table(study, options.uncertainty, ranges_follow)
    if options.renewables is not None:
        study = uncertainty.with_renewables(study, options.renewables / 100)
    if options.load_deviation is not None:
        study = uncertainty.with_load_deviation(study, options.load_deviation / 100)
    return own.with_source_values(study, options, models)


def completed(
    periods: Sequence[Period], options: Options, models: Models, whole_day: bool = True
) -> list[Period]:
    """The periods with what had to wait for their times and their units."""
    first, known = periods[0].study, len(periods[0].study.warnings)
    first = with_outages(storage.with_own_batteries(first, is_timed=True), options)
    first = first.warn(*units.steady_renewables(first, periods))
    if options.replan is not None:
        first = continued(first, Path(options.replan), periods[0].time, options.time is not None)
    if whole_day:
        storage.require_reach(first, len(periods) * periods[0].hours)
        first = first.warn(*units.ramp_warnings(first))
    finished = []
    all_on = replace(first, generators=replace(first.generators, committed=()))
    studies = with_reserves(with_data(all_on, options, models, periods), options, periods)
    for period, study in zip(periods, with_parameters(studies, options, models), strict=True):
        its = period.study  # --data may take out a unit that this has on
        committed = list(map(min, its.generators.committed, study.generators.committed))
        timed = replace(
            study,
            sources=its.sources,
            groups=its.groups,
            generators=replace(study.generators, committed=committed),
            period_h=period.hours,
            warnings=(*its.warnings, *study.warnings[known:]),
        )
        own.require_held(timed, options, models)
        finished.append(replace(period, study=with_symbols_checked(timed, options)))
    return finished


def last_warnings(studies: Sequence[Study]) -> list[str]:
    """What can only be judged once every period has its ranges and its units."""
    first = studies[0]
    used = {"--response": first.response_minutes < inf, "--ramps": first.enforce_ramps}
    warnings = [text for flag in used if used[flag] for text in units.require_ramps(first, flag)]
    bounded = {
        key
        for study in studies
        for key, low, high in rows(study.groups, "group_min_mw", "group_max_mw")
        if low > -inf or high < inf
    }
    if free := [
        quoted(name) for key, name in rows(first.groups, "group_name") if key not in bounded
    ]:
        warnings.append(
            f"group {some(free)} has no bounds, so it does not limit its members. "
            "A row of kind group gives them, or --ranges."
        )
    return warnings


def read_case(case: CaseInput, models: Models, accept_omissions: bool = False) -> Study:
    if isinstance(case, Mapping):
        is_net = any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)
        struct = pandapower.read_net(case) if is_net else casefile.read_dict(case)
        return matpower.study_from(struct, accept_omissions)
    if not isinstance(case, str | os.PathLike):
        raise InputError(
            "a case is a path, a bundled study's name, a MATPOWER or PYPOWER dict or a "
            f"pandapower net, not {type(case).__name__}"
        )
    bundled = bundle.studies()
    path = bundled.get(case, Path(case)) if isinstance(case, str) else Path(case)
    suffix = path.suffix.lower()
    if suffix == ".dat":
        return read_dat_study(path, models)
    if suffix in _READERS:
        return matpower.study_from(_READERS[suffix](path), accept_omissions)
    cause = "this kind of file is not read" if path.is_file() else "no such file or bundled study"
    raise InputError(
        f"{case}: {cause}. A case is {' or '.join(bundled)}, or a file that ends in "
        f"{', '.join(_READERS)} or .dat."
    )


def _with_losses_as_cost(study: Study) -> Study:
    """Price every dispatched MW at one. With demand given, the cheapest point loses least."""
    free = rows(study.generators, "dispatchable")
    terms = [((gen, "P", 1), study.base_mva) for gen, dispatchable in free if dispatchable]
    return replace(
        study,
        generators=replace(study.generators, startup_cost=(), shutdown_cost=()),
        cost_terms=CostTerms.from_rows(terms),
        cost_segments=CostSegments.from_rows([]),
    )
