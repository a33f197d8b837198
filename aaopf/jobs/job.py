"""What every job on a case starts with and ends with."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import fields
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.core import Objective
from pyomo.core.expr import identify_variables
from threadpoolctl import threadpool_limits

from aaopf.compat.copies import read_models
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.folder import Writer, check_writable
from aaopf.inputs.base_mva import on_fitting_base
from aaopf.inputs.cases import load_study
from aaopf.inputs.tables.schedule import read_schedule
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.intervals.centre import solve_centre
from aaopf.intervals.pipeline import Clock
from aaopf.options import CaseInput, Options, Place, checked
from aaopf.options.values import described, place
from aaopf.outputs.columns import Columns
from aaopf.outputs.result import Result
from aaopf.outputs.summary import Summary, describe_job
from aaopf.security.outage import chosen_outage, in_outage
from aaopf.solvers.catalogue import version_of
from aaopf.solvers.counts import SolveCounts, counting
from aaopf.study import Study
from aaopf.study.state import State
from aaopf.workers.progress import activity
from aaopf.workers.writing import written_beside

log = logging.getLogger("aaopf")
_MANY_CELLS = 100_000  # such tables take long enough to write that a second process pays
_INPUTS = (
    *("uncertainty", "ranges", "commitment", "units", "storage", "reserves", "schedule", "replan"),
    "models",
)


class Inputs(dict[str, Any]):
    """What a job reads, by the argument's name: paths, and what was given in memory."""

    def paths(self) -> list[Path]:
        listed = (given if isinstance(given, list | tuple) else [given] for given in self.values())
        return [
            Path(each) for given in listed for each in given if isinstance(each, str | PathLike)
        ]

    def provenance(self) -> Summary:
        """The keys of a summary that say what the results were made from, and when."""
        named = {
            name: "a network in memory" if isinstance(given, Mapping) else described(given)
            for name, given in self.items()
            if given is not None
        }
        return {"inputs": named, "created": datetime.now().astimezone().isoformat("T", "seconds")}


def _warn_of_fractions(options: Mapping[str, Any]) -> None:
    for name in ("load_deviation", "renewables"):
        if isinstance(given := options.get(name), float) and 0 < given < 1:
            log.warning(f'{name}={given:g} is {given:g}%. For a share, give "{100 * given:g}%".')


@contextmanager
def telling_what_is_kept(
    out: Path | None, finished: Callable[[], Mapping[str, int]]
) -> Iterator[None]:
    """If the work stops, say how much of it is kept. `finished` counts that, by its noun."""
    try:
        yield
    except BaseException:
        counts = {noun: count for noun, count in finished().items() if count}
        if out and counts:
            kept = " and ".join(f"{n} finished {noun}{'s' * (n > 1)}" for noun, n in counts.items())
            verb = "is" if sum(counts.values()) == 1 else "are"
            log.warning(f"{kept} {verb} kept in {out}, and the same command resumes from there")
        raise


class Job:
    def __init__(
        self, name: str, case: CaseInput, out: Place | None, options: Mapping[str, Any]
    ) -> None:
        self.name, self.options, self.clock = name, Options(**options), Clock()
        _warn_of_fractions(options)
        self.out = None if out is None else Path(checked("out", out, place))
        if self.out and (old := self.options.replan) and Path(old).resolve() == self.out.resolve():
            raise InputError(f"{out}: the new plan would replace that of --replan. Change --out.")
        self.inputs = Inputs(case=case, **{key: getattr(self.options, key) for key in _INPUTS})
        self.inputs["outages"] = None if self.options.outage_list else self.options.outages
        self.inputs["data"] = [x for x in self.options.data if not isinstance(x, Mapping)] or None
        models = self.options.models
        self.models = read_models(
            None if models is None else Path(models), self.options.formulation
        )
        self.keeps_base = name in ("check", "convert", "export", "sweep")  # that of the case
        self._study: Study | None = None
        self._solvers: dict[str, Any] = {}
        self._counts = SolveCounts()

    @property
    def study(self) -> Study:
        """Read on first use. A job of several periods reads its own, and sets the first here."""
        if self._study is None:
            with self.clock.timing("read"):
                study = load_study(self.inputs["case"], self.options, self.models)
                if not self.keeps_base:
                    (study,) = on_fitting_base([study], self.models, self.options.track)
                self.study = study
        assert self._study
        return self._study

    @study.setter
    def study(self, study: Study) -> None:
        self._study = study
        for warning in study.warnings:
            log.warning(warning)

    @property
    def own_models(self) -> Mapping[str, bytes]:
        """The files of --models."""
        return {} if self.options.models is None else self.models.files

    @contextmanager
    def solving(self, *kinds: str) -> Iterator[None]:
        """Check what can be checked before the work starts. `kinds` are "nlp", "lp", "milp"."""
        if not self.study.has_costs and not self._has_own_objective():
            raise InputError(
                f"{self.study.name}: the generator costs are missing, so there is nothing to "
                "minimise. Add `gencost`, or pass --minimise-losses."
            )
        for kind in kinds:
            name = getattr(self.options, kind).name
            self._solvers[kind] = {"name": name, "version": version_of(kind, name)}
        if self.out:
            check_writable(self.out, self.name)
        # One thread, as in the workers, so that the last digits agree.
        with threadpool_limits(1), counting(self._counts):
            yield

    @cached_property
    def state(self) -> State:
        study, options = self.study, self.options
        return State(study) if options.schedule is None else read_schedule(options, study)

    @cached_property
    def intact(self) -> OpfContext:
        return OpfContext(self.state, self.models, self.options)

    def context(self) -> OpfContext:
        """For one period: within the bands of --schedule, and in the outage of --outage."""
        context = self.intact
        if not self.study.outage:
            return context
        centre = solve_centre(context).solution if context.is_tied_to_forecast else None
        return in_outage(context, centre, chosen_outage(context))

    def telling_what_is_kept(
        self, finished: Callable[[], Mapping[str, int]]
    ) -> AbstractContextManager[None]:
        return telling_what_is_kept(self.out, finished)

    def _has_own_objective(self) -> bool:
        """Whether an edited opf.py minimises something that the case's costs do not give."""
        blocks = opf_blocks(State(self.models.adapted(self.study)), self.models)
        m = self.models.in_formulation(self.study.formulation).build(
            "opf", blocks, self.study.origin
        )
        objectives = m.component_data_objects(Objective)
        priced = (x for each in objectives for x in identify_variables(each.expr, False))
        return not self.models.are_bundled and any(
            x.parent_component().local_name != table.SHED_SHARE for x in priced
        )

    def require_uncertainty(self) -> None:
        if not self.study.symbols:
            raise InputError(
                f"{self.study.name} has no uncertainty. Give some with --uncertainty FILE.csv "
                "(columns name,bus,kind,p_min_mw,p_max_mw), --load-deviation 5% "
                "or --renewables 10%."
            )

    def require_room_for_slopes(self) -> None:
        size = len(self.study.buses) * len(self.study.symbols)
        limits.require_within(
            size, limits.BUSES_TIMES_SYMBOLS, "buses times symbols", self.study.name
        )

    def summary(self, found: Summary) -> Summary:
        general = describe_job(self.name, self.study, self._solvers)
        found = {**found, "solves_by_solver": self._counts.by_solver()}
        summary = self.recorded({**general, **found, "data": dict(self.study.origin.given)})
        summary["options"]["flow_limit"] = self.study.flow_limit
        return summary

    def recorded(self, summary: Summary) -> Summary:
        """The summary, ending in how it was made."""
        options = {x.name: described(getattr(self.options, x.name)) for x in fields(Options)}
        last = {
            "seconds": self.clock.seconds,
            **self.inputs.provenance(),
            "options": options | {"workers": self.options.worker_count},
            **{key: summary[key] for key in ("solvers", "versions")},
        }
        return {key: value for key, value in summary.items() if key not in last} | last

    def finish(
        self, summary: Summary, tables: Mapping[str, Columns], files: Mapping[str, Writer]
    ) -> Result:
        for warning in summary["warnings"][len(self.study.warnings) :]:
            log.warning(warning)
        result = Result(summary, tables, files, self.inputs.paths())
        is_large = sum(len(x) for each in tables.values() for x in each.values()) > _MANY_CELLS
        report = {name: write for name, write in files.items() if name.endswith(".html")}
        if not (self.out and report and is_large and self.options.worker_count > 1):
            return self.written(result)
        with written_beside(report) as writers:
            self.written(Result(summary, tables, {**files, **writers}, self.inputs.paths()))
        return result

    def written(self, result: Result) -> Result:
        if self.out:
            with activity("Writing"):
                result.write(self.out)
        return result
