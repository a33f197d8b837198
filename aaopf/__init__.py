"""AC optimal power flow under interval uncertainty.

    >>> import aaopf
    >>> result = aaopf.run("ieee30")
    >>> result.summary["reserve_up_mw"], result.intervals

`run` studies one period, `day` a whole day, and `ranges` fits the ranges for them. `help` describes
each function, and docs/api.md all of them.
"""

import importlib
import typing

from aaopf.errors import AaopfError, InputError, NoSolutionError

__version__ = "0.4.0"
__all__ = [
    "AaopfError",
    "InputError",
    "NoSolutionError",
    "Result",
    "check",
    "compare_solvers",
    "convert",
    "copy_models",
    "day",
    "export",
    "montecarlo",
    "opf",
    "ranges",
    "run",
    "solve",
    "sweep",
]

# Each is imported on first use, so that `aaopf --help` need not wait for Pyomo.
_HOMES = {
    "outputs.result": ("Result",),
    "jobs.comparison": ("compare_solvers",),
    "jobs.data": ("check", "convert", "copy_models"),
    "jobs.day": ("day",),
    "jobs.export": ("export",),
    "jobs.ranges": ("ranges",),
    "jobs.stage": ("solve",),
    "jobs.studies": ("montecarlo", "opf", "run"),
    "jobs.sweep": ("sweep",),
}

if typing.TYPE_CHECKING:
    from aaopf.jobs.comparison import compare_solvers
    from aaopf.jobs.data import check, convert, copy_models
    from aaopf.jobs.day import day
    from aaopf.jobs.export import export
    from aaopf.jobs.ranges import ranges
    from aaopf.jobs.stage import solve
    from aaopf.jobs.studies import montecarlo, opf, run
    from aaopf.jobs.sweep import sweep
    from aaopf.outputs.result import Result
else:

    def __getattr__(name: str) -> typing.Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"aaopf.{home}"), name)
        raise AttributeError(f"module 'aaopf' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
