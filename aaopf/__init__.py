"""AC optimal power flow under interval uncertainty. docs/api.md describes these names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aaopf.errors import AaopfError, InputError, NoSolutionError

if TYPE_CHECKING:
    from aaopf.jobs.data import check, convert, copy_models
    from aaopf.jobs.exchange import compare_solvers, export
    from aaopf.jobs.stage import solve
    from aaopf.jobs.studies import montecarlo, opf, run
    from aaopf.outputs.result import Result

__all__ = [
    "AaopfError",
    "InputError",
    "NoSolutionError",
    "Result",
    "check",
    "compare_solvers",
    "convert",
    "copy_models",
    "export",
    "montecarlo",
    "opf",
    "run",
    "solve",
]

# Imported on first use, so that `aaopf --help` need not wait for Pyomo.
_HOMES = ("jobs.data", "jobs.studies", "jobs.stage", "jobs.exchange")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'aaopf' has no attribute {name!r}")
    modules = (import_module(f"aaopf.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
