"""Take over the checkpoints of release 0.2, by working out the keys that it gave today's job.

Those hashed the reprs of the data, and the whole text of the models. format2_models.zip holds the
models that it bundled, which are never run. Data that it could not read stays in the key, so that a
study whose result has been corrected finds no checkpoint.
"""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf, isfinite
from pathlib import Path
from typing import Any, Protocol
from zipfile import ZipFile

import numpy as np

from aaopf.compat.solvers import nlp_solver_in_key
from aaopf.dispatch.context import OpfContext
from aaopf.interface.models import Models
from aaopf.intervals.centre import solve_centre
from aaopf.multiperiod.period import Actuals, Studied, sources_mw
from aaopf.options import Options
from aaopf.study import Period, Study
from aaopf.study.blocks import Block, Scalar, Table, name_of
from aaopf.study.state import State
from aaopf.workers.checkpoint import Checkpoint, read_arrays

_OPTIONS = """
    uncertainty load_deviation renewables budget ranges commitment time date_order units shedding
    response accept_omissions flow_limit minimise_losses models method perturbation magnification
    max_solves track nlp_solver lp_solver nlp_options lp_options milp_solver milp_options milp_gap
    milp_time_limit solver_log workers scheduler
"""
_FLOATS = ("budget", "shedding_price", "response_minutes")
# Read since then, and of no effect without an option that is in the key.
_IDLE = {
    *("b_shunt_min", "b_shunt_max", "rating_b", "rating_c", "circuit", "dc_circuit", "machine_id"),
    *("initial_mw", "period_h"),
}


class Job(Protocol):
    """What the old keys were made from."""

    @property
    def out(self) -> Path | None: ...
    @property
    def options(self) -> Options: ...
    @property
    def models(self) -> Models: ...
    @property
    def study(self) -> Study: ...


class Day(Protocol):
    @property
    def periods(self) -> Sequence[Period]: ...
    @property
    def actuals(self) -> Mapping[str, Actuals]: ...


def take_over_samples(job: Job, samples: int, seed: int, checkpoint: Checkpoint) -> None:
    study, options = job.study, job.options
    paths = sorted(job.out.glob(".aaopf-montecarlo*.npz")) if job.out else []
    if not paths or options.schedule is not None:
        return
    solving = _models(job), nlp_solver_in_key(options), options.nlp_options, options.track
    key = _key(_blocks(job, study), study.extras, solving, samples, seed)
    for path in paths:
        if str((saved := read_arrays(path)).pop("key", "")) == key:
            checkpoint.save_arrays("tally", saved)
            path.unlink()


def take_over_day(
    job: Job, day: Day, settings: Options, commit: bool, checkpoint: Checkpoint
) -> None:
    """The periods keep their names and their form, until `studied` is asked for them."""
    if job.out and any(job.out.glob(f".aaopf-day-{'?' * 20}")):
        studies = [
            _key(p.time, p.hours, _blocks(job, p.study), p.study.extras) for p in day.periods
        ]
        settings = replace(settings, nlp_solver=nlp_solver_in_key(settings))
        listed = ", ".join(f"{name}={getattr(settings, name)!r}" for name in _OPTIONS.split())
        key = _key(studies, day.actuals, _models(job), _Verbatim(f"Options({listed})"), commit)
        checkpoint.take_over(job.out / f".aaopf-day-{key[:20]}")


def studied(checkpoint: Checkpoint, first: OpfContext, time: str, state: State) -> Studied | None:
    """A period that was taken over, with what it lacks. `first` is the first period's context."""
    study = state.study
    on = [int(each) for each in study.generators.committed]
    stored = checkpoint.load(_key(time, on, float(study.shedding_price)))
    if stored is None or _kept_stale_values(first, study):
        return None
    with suppress(TypeError, ValueError, LookupError):  # a damaged period is studied again
        period = Studied.restored(stored)
        return _completed(period, first.at(state)) if period.solved else period
    return None


def _kept_stale_values(first: OpfContext, study: Study) -> bool:
    """Whether an edited rule may have kept the first period's value, as of `m.pg[g].ub`."""
    changing = {"source_p_max_mw", "source_forecast_mw"}
    if study.generators.committed != first.study.generators.committed:
        changing.add("committed")
    return bool(first.opf.fixed_params & changing)


def _completed(period: Studied, context: OpfContext) -> Studied:
    low, centre, high = (
        period.column("total_pg", name)["system"]
        for name in ("limit_lower", "centre", "limit_upper")
    )
    room = {"available_up_mw": high - centre, "available_down_mw": centre - low}
    summary = period.summary | {k: round(x, 8) if isfinite(x) else None for k, x in room.items()}
    for relief in filter(None, map(period.summary.get, ("shedding", "curtailment"))):
        relief["limits"] = [{"limit": x, "place": "", "text": x} for x in relief["causes"]]
    sources = context.study.sources
    given = sources.where(sources.source_curtailable).forecasts_mw
    if period.column("curtailed", "centre").get("system", 0) > 1e-6:  # only their sum was kept
        given = sources_mw(context, solve_centre(context))
    return replace(period, summary=summary, sources_mw=given)


class _Verbatim(str):
    def __repr__(self) -> str:
        return str(self)


def _key(*parts: object) -> str:
    with np.printoptions(threshold=2**62, floatmode="unique"):
        return hashlib.sha256(repr((parts, "0.2.0")).encode()).hexdigest()


def _models(job: Job) -> Any:
    if job.options.models is not None:
        return job.models.files
    with ZipFile(Path(__file__).with_name("format2_models.zip")) as bundled:
        return {name: bundled.read(name) for name in bundled.namelist()}


def _blocks(job: Job, study: Study) -> Sequence[Block]:
    settings: Any = {name: float(getattr(study, name)) for name in _FLOATS}
    study, units = replace(study, **settings), study.generators
    if study.response_minutes == inf:  # RAMP_30 and RAMP_AGC then change no period's result
        unread = set(study.details.without_ramp_10)
        ramps = [inf if gen in unread else x for gen, x in units.by_key("ramp_mw_per_min").items()]
        study = replace(study, generators=replace(units, ramp_mw_per_min=ramps))
    idle = set(_IDLE)
    if job.models.format < 3:  # such a copy leaves the curves out
        idle |= {name for name in units.names() if name.startswith("curve_")}
    kept = [
        replace(block, columns={k: v for k, v in block.columns.items() if k not in idle})
        if isinstance(block, Table)
        else block
        for block in study.blocks()
        if name_of(block) not in (*idle, "format")
    ]
    return [Scalar("format", 2), *kept]
