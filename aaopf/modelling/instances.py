"""Build the models that start from case.py, and move an instance from one period to another."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyomo.environ import Var

from aaopf import bundle
from aaopf.modelling.copies import format_1_blocks, is_format_1
from aaopf.modelling.formulations import Formulations
from aaopf.study import Study
from aaopf.study.blocks import Block, Scalar, Table, name_of

_SCHEDULE = ("responding", "p_scheduled")
# An edit that names any of these may have read their values while its instance was built.
_OF_A_PERIOD = re.compile(
    rb"committed|forecast|half_width|source_p_m|group_m|span_of|responding|p_scheduled|value\("
)


def opf_blocks(study: Study, formulations: Formulations, stage: str = "opf") -> list[Block]:
    """The data that a model which starts from case.py takes from the study."""
    own = format_1_blocks(study, formulations) if is_format_1(formulations) else study.blocks()
    return [*formulations.declared_in(stage, study.extras), *own]


def with_schedule(study: Study, generators: Sequence[int], output: Sequence[float]) -> Study:
    """The study away from its centre, where --response holds each unit near this output."""
    schedule = Scalar("responding", 1), Table(generators, {"p_scheduled": output})
    return replace(study, extras=[*_without_schedule(study), *schedule])


def _without_schedule(study: Study) -> list[Block]:
    return [block for block in study.extras if name_of(block) not in _SCHEDULE]


class Instances:
    """One instance of each model, which serves every study that differs only in mutable Params."""

    def __init__(self, formulations: Formulations) -> None:
        self._formulations = formulations
        self._built: dict[str, tuple[Study, Any, list[tuple[Any, Any]]]] = {}

    def of(self, stage: str, study: Study) -> Any:
        """The instance with this study's data. It is good until the next call for that stage."""
        if stage in self._built and self._built[stage][0] is study:
            return self._built[stage][1]
        if stage in self._built and self._can_serve(self._built[stage][0], study):
            _, m, starts = self._built[stage]
            for variable, start in starts:
                variable.set_value(start, skip_validation=True)
            m.noise.store_values(0.0)
            _load_period(m, study)
        else:
            blocks = opf_blocks(study, self._formulations, stage)
            m = self._formulations.build(stage, blocks, study.origin)
            starts = [(variable, variable.value) for variable in m.component_data_objects(Var)]
        self._built[stage] = study, m, starts
        return m

    def _can_serve(self, built: Study, study: Study) -> bool:
        formulations = self._formulations
        if is_format_1(formulations) or _structure(built) != _structure(study):
            return False
        for name, content in formulations.files.items():
            bundled = bundle.MODELS / name
            known = set(bundled.read_bytes().splitlines()) if bundled.is_file() else set()
            if any(map(_OF_A_PERIOD.search, set(content.splitlines()) - known)):
                return False
        return True


def _structure(study: Study) -> tuple[Study, list[bool]]:
    """The study less what a period changes, and which loads are too low to be shed."""
    sources = study.sources
    loads = zip(sources.source_kind, sources.source_p_min_mw, strict=True)
    bare = replace(
        study,
        sources=replace(sources, source_p_min_mw=(), source_p_max_mw=(), source_forecast_mw=()),
        groups=replace(study.groups, group_min_mw=(), group_max_mw=()),
        generators=replace(study.generators, committed=()),
        extras=_without_schedule(study),
        warnings=(),
    )
    return bare, [kind == "load" and low < 0 for kind, low in loads]


def _load_period(m: Any, study: Study) -> None:
    sources = study.sources
    for name in ("source_p_min_mw", "source_p_max_mw"):
        m.component(name).store_values(sources.by_key(name))
    m.source_forecast_mw.store_values(dict(zip(sources.keys, sources.forecasts_mw, strict=True)))
    m.committed.store_values(study.generators.by_key("committed"))
    m.responding.value = 0
    for block in study.extras:
        if isinstance(block, Table) and "p_scheduled" in block.columns:
            m.responding.value = 1
            m.p_scheduled.store_values(
                dict(zip(block.keys, block.columns["p_scheduled"], strict=True))
            )
