"""Which options each function of the API takes, for editors, `help()` and the command line.

A function ends in `**options: Unpack[RunKeywords]`, which editors and type checkers expand, and
`@public` gives it the same keywords at run time, each with its line of the docstring.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from datetime import datetime
from difflib import get_close_matches
from functools import wraps
from typing import Any, Literal, ParamSpec, TypedDict, TypeVar, get_args

from aaopf.errors import InputError
from aaopf.options import DataInput, Options, Place, TableInput

FIELDS = {each.name: each for each in fields(Options)}
_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


class StudyKeywords(TypedDict, total=False):
    uncertainty: "TableInput | None"
    load_deviation: float | str | None
    renewables: float | str | None
    budget: float | None
    ranges: "TableInput | None"
    commitment: "TableInput | None"
    date_order: Literal["day-first", "month-first"] | None
    timezone: str | None
    units: "TableInput | None"
    shedding: float | None
    response: float | None
    storage: "TableInput | None"
    reserves: "TableInput | None"
    ramps: bool
    switch_shunts: bool
    outages: "TableInput | None"
    emergency_rating: str | float | None
    emergency_voltage: float | None
    data: "DataInput | Sequence[DataInput]"
    accept_omissions: bool
    flow_limit: Literal["power", "current"] | None
    minimise_losses: bool
    models: Place | None
    formulation: str | None


class PeriodKeywords(StudyKeywords, total=False):
    time: str | datetime | None
    outage: str | None
    schedule: "TableInput | None"


class ReplanKeywords(TypedDict, total=False):
    replan: Place | None


class ProofKeywords(TypedDict, total=False):
    prove: bool


class TrackKeywords(TypedDict, total=False):
    track: Sequence[str]


class MethodKeywords(TypedDict, total=False):
    method: Literal["verified", "paper"]
    perturbation: float | str
    magnification: float
    max_solves: int


class SolverKeywords(TypedDict, total=False):
    nlp_solver: str
    nlp_options: Mapping[str, Any]
    lp_solver: str
    lp_options: Mapping[str, Any]
    solver_log: bool


class MilpKeywords(SolverKeywords, total=False):
    milp_solver: str
    milp_options: Mapping[str, Any]
    milp_gap: float | str | None
    milp_time_limit: float | None
    time_limit: float | None


class WorkerKeywords(TypedDict, total=False):
    workers: int | None
    scheduler: str | None


class OpfKeywords(PeriodKeywords, TrackKeywords, SolverKeywords, WorkerKeywords):
    pass


class SampleKeywords(OpfKeywords):
    pass


class ExchangeKeywords(OpfKeywords, ReplanKeywords, MethodKeywords, MilpKeywords):
    pass


class RunKeywords(OpfKeywords, MethodKeywords, ProofKeywords):
    pass


class DayKeywords(RunKeywords, ReplanKeywords, MilpKeywords):
    pass


class UnknownKeyword(InputError, TypeError):
    """Bad usage, and also what Python itself raises for a keyword that a function lacks."""


def public(function: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """Spell out a function's `**options`, and answer a misspelt keyword with the nearest one.

    The docstring must end in its `Args:` section. A function with `**options` also accepts the
    options that do not bear on it, so that one dictionary of them serves every call.
    """
    signature = inspect.signature(function)
    own = dict(signature.parameters)
    rest = own.pop("options", None)
    types = get_args(rest.annotation)[0].__annotations__ if rest else {}
    added = [name for name in FIELDS if name in types and name not in own]
    accepted = {*own, *(FIELDS if rest else ())}

    @wraps(function)
    def checking(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Answer:
        for name in keywords:
            if name not in accepted:
                hint = suggestion(name, [*own, *added]) or f" See help(aaopf.{function.__name__})."
                raise UnknownKeyword(f"{function.__name__} has no option {name}.{hint}")
        return function(*arguments, **keywords)

    parameters = [*own.values(), *(_parameter(name, types[name]) for name in added)]
    checking.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    checking.__doc__ = "\n".join([inspect.getdoc(function) or "", *map(_documented, added)])
    return checking


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to add to a message, or nothing if no known name is near."""
    known = list(known)
    near = [each for each in known if each.startswith(name)] or get_close_matches(name, known, 1)
    return f" Did you mean {' or '.join(near)}?" if near else ""


def _parameter(name: str, kind: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=getattr(Options(), name),
        annotation=getattr(kind, "__forward_arg__", kind),
    )


def _documented(name: str) -> str:
    line = f"{name}: {FIELDS[name].metadata['meaning']}."
    return textwrap.fill(line, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
