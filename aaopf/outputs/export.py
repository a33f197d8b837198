"""Write Pyomo instances for other systems, with Pyomo's own writers."""

from pathlib import Path
from typing import Any

from pyomo.core import Objective

from aaopf.outputs.folder import Writer

# The file suffix of each format, the stages that fit it, and its writer's own options.
FORMATS: dict[str, tuple[str, tuple[str, ...], dict[str, Any]]] = {
    "gams": ("gms", ("opf", "contraction"), {"warmstart": True, "skip_trivial_constraints": True}),
    "nl": ("nl", ("opf", "contraction"), {}),
    "lp": ("lp", ("contraction",), {}),
    "mps": ("mps", ("contraction",), {}),
}


def maximises(instance: Any) -> bool:
    objectives = instance.component_data_objects(Objective, active=True)
    return not all(objective.is_minimizing() for objective in objectives)


def export_files(instances: dict[str, Any], format: str) -> dict[str, Writer]:
    suffix, stages, options = FORMATS[format]

    def writer(instance: Any) -> Writer:
        # MPS minimises unless it says otherwise, and glpsol cannot read the section that says so.
        sense = {"skip_objective_sense": not maximises(instance)} if format == "mps" else {}

        def write(path: Path) -> None:
            instance.write(
                str(path),
                "cpxlp" if format == "lp" else format,
                io_options={"symbolic_solver_labels": True, **options, **sense},
            )

        return write

    return {f"{stage}.{suffix}": writer(instances[stage]) for stage in stages if stage in instances}
