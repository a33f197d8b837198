"""Write Pyomo instances for other systems, with Pyomo's own writers."""

from pathlib import Path
from typing import Any

from pyomo.core import Objective

from aaopf.files.folder import Writer

# Each format's file suffix, whether it takes a nonlinear model, and its writer's own options.
FORMATS: dict[str, tuple[str, bool, dict[str, Any]]] = {
    "gams": ("gms", True, {"warmstart": True, "skip_trivial_constraints": True}),
    "nl": ("nl", True, {}),
    "lp": ("lp", False, {}),
    "mps": ("mps", False, {}),
}


def maximises(instance: Any) -> bool:
    objectives = instance.component_data_objects(Objective, active=True)
    return not all(objective.is_minimizing() for objective in objectives)


def export_file(instance: Any, format: str) -> Writer:
    options = {"symbolic_solver_labels": True, **FORMATS[format][2]}
    if format == "mps":  # it minimises unless a section says otherwise, which glpsol cannot read
        options["skip_objective_sense"] = not maximises(instance)

    def write(path: Path) -> None:
        instance.write(str(path), "cpxlp" if format == "lp" else format, io_options=options)

    return write
