"""The choices that a user can make about how a study is solved.

Each is described once, here. The command line and the API's docstrings are made from that.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from aaopf.errors import InputError
from aaopf.options import values

if TYPE_CHECKING:
    from pandas import DataFrame

Place: TypeAlias = str | Path
TableInput: TypeAlias = "str | Path | DataFrame"
DataInput: TypeAlias = "str | Path | DataFrame | Mapping[str, Any]"
CaseInput: TypeAlias = "str | Path | Mapping[str, Any]"  # a pandapower net is a mapping too
OUTAGE_LISTS = ("all", "branches", "generators")  # values of --outages that are not files
_MOST_WORKERS_ON_WINDOWS = 61  # a process pool waits on 63 handles there, and two are its own


@dataclass(frozen=True)
class SolverChoice:
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool = False


def _option(default: Any, read: Callable[[Any], Any], shown: str, meaning: str) -> Any:
    """`read` checks a value, and `shown` stands for it in the command line's help."""
    metadata = {"read": read, "shown": shown, "meaning": meaning}
    return field(default_factory=lambda: copy(default), metadata=metadata)


def _table(meaning: str) -> Any:
    return _option(None, values.table, "FILE", meaning)


def _switch(meaning: str) -> Any:
    return _option(False, values.switch, "", meaning)


def _choice(default: str | None, choices: tuple[str, ...], meaning: str) -> Any:
    return _option(default, values.one_of(choices), f"{{{','.join(choices)}}}", meaning)


def _settings(kind: str) -> Any:
    return _option({}, values.settings, "KEY=VALUE", f"the {kind} solver's own options")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a command-line option too, with dashes for underscores."""

    uncertainty: "TableInput | None" = _table("the uncertain sources, as .csv or .xlsx")
    load_deviation: float | None = _option(
        None, values.share, "5%", "let every load vary by this many percent"
    )
    renewables: float | None = _option(
        None, values.share, "10%", "let every wind and solar unit vary by this many percent"
    )
    budget: float | None = _option(
        None, values.not_negative, "N", "the most that deviations add up to, in whole ranges"
    )
    ranges: "TableInput | None" = _table("each source's range and forecast in each period")
    commitment: "TableInput | None" = _table("which units are on in each period")
    time: str | None = _option(
        None, values.moment, "T", "the period, such as '2020-07-17 18:00'; for a day, START..END"
    )
    date_order: Literal["day-first", "month-first"] | None = _choice(
        None, ("day-first", "month-first"), "how to read a date such as 03/04/2020"
    )
    timezone: str | None = _option(
        None, values.zone, "ZONE", "the zone of days and of times with no offset, as Europe/Berlin"
    )
    units: "TableInput | None" = _table("the units' ramp rates and minimum up and down times")
    shedding: float | None = _option(
        None, values.positive, "PRICE", "let load be shed, at this many $/MWh"
    )
    response: float | None = _option(
        None,
        values.not_negative,
        "MINUTES",
        "hold units to what they can ramp in so many minutes",
    )
    storage: "TableInput | None" = _table("the batteries")
    reserves: "TableInput | None" = _table("the reserve requirements")
    ramps: bool = _switch("keep every path through a day's ranges to the units' ramp rates")
    schedule: "TableInput | None" = _table("a day's schedule.csv, whose bands hold at --time")
    replan: Place | None = _option(
        None, values.place, "FOLDER", "with --time START.., start from that day's results"
    )
    switch_shunts: bool = _switch("let the OPF set each shunt's susceptance within its range")
    outages: "TableInput | None" = _option(
        None, values.table, "LIST", "outages to check: all, branches, generators, or a file"
    )
    outage: str | None = _option(
        None, values.label, "NAME", "do the whole job in this one outage, such as 'branch 52'"
    )
    emergency_rating: str | None = _option(
        None, values.rating, "RATING", "the branch limit after an outage: A, B, C, or a percentage"
    )
    emergency_voltage: float | None = _option(
        None, values.voltage_margin, "P.U.", "widen the voltage limits after an outage by so much"
    )
    data: "Sequence[Any]" = _option(  # each a DataInput
        (), values.data, "FILE", "values for what edited models declare: .dat, .gdx or a table"
    )
    accept_omissions: bool = _switch("go on although equipment in the case is left out")
    flow_limit: Literal["power", "current"] | None = _choice(
        None, ("power", "current"), "what a branch rating limits, if not what the case says"
    )
    minimise_losses: bool = _switch("price every MW at 1, in place of the case's costs")
    models: Place | None = _option(
        None, values.place, "DIR", "a folder of edited models, from `aaopf models`"
    )
    formulation: str | None = _option(
        None, values.text, "NAME", "rectangular (the default), polar, dc, soc, or one of --models"
    )

    method: Literal["verified", "paper"] = _choice(
        "verified", ("verified", "paper"), "paper stops before verification"
    )
    perturbation: float = _option(
        1.0, values.positive_percent, "1%", "the step of the perturbed OPFs, in percent"
    )
    magnification: float = _option(1.0, values.positive, "K", "the paper's factor on the slopes")
    max_solves: int = _option(
        2000, values.count, "N", "the most points that verification may solve"
    )
    prove: bool = _switch("give a policy, and prove that it keeps every limit over the range")
    track: Sequence[str] = _option(
        (), values.names, "NAME", "also report these Vars, Expressions or Constraints of opf.py"
    )

    nlp_solver: str = _option(
        "auto", values.text, "NAME", "ipopt, pounce, a Pyomo name or a path, to do every solve"
    )
    lp_solver: str = _option("glpk", values.text, "NAME", "glpk, highs, gurobi or a Pyomo name")
    nlp_options: Mapping[str, Any] = _settings("NLP")
    lp_options: Mapping[str, Any] = _settings("LP")
    milp_solver: str = _option("highs", values.text, "NAME", "highs, gurobi, glpk or a Pyomo name")
    milp_options: Mapping[str, Any] = _settings("MILP")
    milp_gap: float | None = _option(
        None, values.share, "1%", "stop a MILP within this many percent of its bound"
    )
    milp_time_limit: float | None = _option(
        None, values.positive, "SECONDS", "stop a MILP after so many seconds"
    )
    time_limit: float | None = _option(
        None, values.positive, "SECONDS", "stop planning a day then, and keep the best plan so far"
    )
    solver_log: bool = _switch("show the solvers' own output")

    workers: int | None = _option(
        None, values.count, "N", "worker processes, if not one for each usable core"
    )
    scheduler: str | None = _option(
        None, values.text, "ADDRESS", "use the workers of the Dask scheduler at this address"
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            given = getattr(self, each.name)
            if given is None:
                value = each.default_factory()  # type: ignore[operator]
            else:
                value = checked(each.name, given, each.metadata["read"])
            object.__setattr__(self, each.name, value)

    @property
    def outage_list(self) -> str | None:
        """The word that --outages gives in place of a file, if it does."""
        word = self.outages.lower() if isinstance(self.outages, str) else None
        return word if word in OUTAGE_LISTS else None

    @property
    def nlp(self) -> SolverChoice:
        return SolverChoice(self.nlp_solver, self.nlp_options, self.solver_log)

    @property
    def lp(self) -> SolverChoice:
        return SolverChoice(self.lp_solver, self.lp_options, self.solver_log)

    @property
    def milp(self) -> SolverChoice:
        return SolverChoice(self.milp_solver, self.milp_options, self.solver_log)

    @property
    def worker_count(self) -> int:
        """The processes to use. The results are the same for any number."""
        if multiprocessing.current_process().daemon:  # Python lets it have no children
            return 1
        if self.workers:
            wanted = self.workers
        elif self.solver_log:  # logs from several processes would interleave
            wanted = 1
        elif hasattr(os, "sched_getaffinity"):
            wanted = len(os.sched_getaffinity(0))
        else:
            wanted = os.cpu_count() or 1
        return min(wanted, _MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else wanted


def checked(name: str, given: Any, read: Callable[[Any], Any]) -> Any:
    """An argument as a function of `values` reads it, or an error that names the argument."""
    try:
        return read(given)
    except ValueError as error:
        raise InputError(f"{flag(name)} {error}") from None


def flag(name: str) -> str:
    """A solver's options are given one at a time, so their flag is in the singular."""
    return f"--{name.replace('_options', '_option').replace('_', '-')}"
