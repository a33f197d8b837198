"""Write Pyomo instances for other systems."""

from functools import partial
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Objective

from aaopf.files.folder import Writer, text_writer
from aaopf.outputs.gams.data import Marginals, write_gdx
from aaopf.outputs.gams.model import gms_lines

SUFFIXES = {"gams": "gms", "gdx": "gdx", "nl": "nl", "lp": "lp", "mps": "mps"}


def maximises(instance: Any) -> bool:
    objectives = instance.component_data_objects(Objective, active=True)
    return not all(objective.is_minimizing() for objective in objectives)


def fits(instance: Any, format: str) -> bool:
    """The linear formats take a quadratic objective too."""
    parts = instance.component_data_objects((Constraint, Objective), active=True)
    return format not in ("lp", "mps") or all(
        x.body.polynomial_degree() in (0, 1)
        if x.ctype is Constraint
        else x.expr.polynomial_degree() in (0, 1, 2)
        for x in parts
    )


def export_file(instance: Any, stage: str, format: str, marginals: Marginals) -> Writer:
    if format == "gams":
        return text_writer(partial(gms_lines, instance, stage))
    if format == "gdx":
        return partial(write_gdx, instance, marginals)
    options = {"symbolic_solver_labels": True}
    if format == "mps":  # it minimises unless a section says otherwise, which glpsol cannot read
        options["skip_objective_sense"] = not maximises(instance)

    def write(path: Path) -> None:
        instance.write(str(path), "cpxlp" if format == "lp" else format, io_options=options)

    return write
