"""The choices that a user can make about how a study is solved."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any, Literal

from aaopf.errors import InputError


@dataclass(frozen=True)
class SolverChoice:
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool = False


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a command-line option too, with dashes for underscores."""

    uncertainty: str | Path | None = None
    load_deviation: float | None = None  # percent
    renewables: float | None = None  # percent
    budget: float | None = None
    ranges: str | Path | None = None
    commitment: str | Path | None = None
    time: str | None = None
    units: str | Path | None = None
    shedding: float | None = None  # $/MWh
    response: float | None = None  # minutes
    accept_omissions: bool = False
    flow_limit: Literal["power", "current"] | None = None
    minimise_losses: bool = False
    models: str | Path | None = None

    method: Literal["verified", "paper"] = "verified"
    perturbation: float = 1.0  # percent
    magnification: float = 1.0
    max_solves: int = 2000
    track: Sequence[str] = ()

    nlp_solver: str = "ipopt"
    lp_solver: str = "glpk"
    nlp_options: Mapping[str, Any] = field(default_factory=dict)
    lp_options: Mapping[str, Any] = field(default_factory=dict)
    milp_solver: str = "highs"
    milp_options: Mapping[str, Any] = field(default_factory=dict)
    milp_gap: float | None = None  # percent
    milp_time_limit: float | None = None  # seconds
    solver_log: bool = False

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for name in ("perturbation", "magnification", "max_solves", "workers"):
            number = getattr(self, name)
            if number is not None and not 0 < number < inf:
                raise InputError(f"--{name.replace('_', '-')} must be above zero, not {number}")
        for name in ("load_deviation", "renewables"):
            number = getattr(self, name)
            if number is not None and not 0 <= number <= 100:
                raise InputError(f"--{name.replace('_', '-')} must be 0% to 100%, not {number}%")
        if self.method not in ("verified", "paper"):
            raise InputError(f"--method must be verified or paper, not {self.method!r}")
        if self.flow_limit not in (None, "power", "current"):
            raise InputError(f"--flow-limit must be power or current, not {self.flow_limit!r}")

    @property
    def nlp(self) -> SolverChoice:
        return SolverChoice(self.nlp_solver, self.nlp_options, self.solver_log)

    @property
    def lp(self) -> SolverChoice:
        return SolverChoice(self.lp_solver, self.lp_options, self.solver_log)

    @property
    def worker_count(self) -> int:
        if self.workers:
            return self.workers
        if self.solver_log:  # logs from several processes would interleave
            return 1
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
