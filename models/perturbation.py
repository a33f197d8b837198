"""Stage 2: the perturbation OPFs (24)-(27).

This is the OPF of opf.py with one source moved a small step from its forecast. The .dat file names
that source's symbol in `perturbed`; a study solves the model once for each symbol. A slope here is
the paper's derivative times the source's half-width: the change per unit of noise.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import BuildAction, Expression, Objective, Param, PositiveReals, value

Model = Any
Term = Any

model = run_path(str(Path(__file__).with_name("opf.py")), globals())["model"]
model.name = "perturbation"

model.perturbed = Param(within=model.SYMBOLS, doc="(24)-(27) The symbol j that is moved")
model.perturbation = Param(within=PositiveReals, doc="(24)-(27) Step, as a share of forecast [-]")

model.cost_centre = Param(doc="(14) Cost at the centre [$/h]")


@model.Param(model.SYMBOLS, doc="(24)-(27) The step in units of noise, at most one [-]")
def step(m: Model, symbol: str) -> float:
    forecast, half_width = value(m.forecast[symbol]), value(m.half_width[symbol])
    if half_width == 0:
        return 1.0
    # A source centred on zero steps by a share of its half-width.
    return float(min(m.perturbation * max(abs(forecast), half_width) / half_width, 1.0))


model.shift = Param(mutable=True, default=1.0, doc="(24)-(27) The step taken in this solve [-]")


def add_slope(name: str) -> None:
    """Such as e_centre and e_slope, for the Var e."""

    def slope(m: Model, *index: Any) -> Term:
        key = index or None
        return (m.component(name)[key] - m.component(f"{name}_centre")[key]) / m.shift

    variable = model.component(name)
    index = [variable.index_set()] * variable.is_indexed()
    model.add_component(f"{name}_centre", Param(*index, doc=f"(28) {name} at the centre [p.u.]"))
    doc = f"(24)-(27), (43)-(46) Slope of {name} [p.u.]"
    model.add_component(f"{name}_slope", Expression(*index, rule=slope, doc=doc))


for expanded in model.expanded():
    add_slope(expanded)


def perturb_from_centre(m: Model) -> None:
    m.noise[m.perturbed.value] = m.shift.value = m.step[m.perturbed.value]
    for name in m.expanded():
        centre = m.component(f"{name}_centre")
        for index, variable in m.component(name).items():
            variable.set_value(centre[index], skip_validation=True)


model.start = BuildAction(rule=perturb_from_centre, doc="Move the source; start from the centre")


@model.Expression(doc="(64) Slope of the cost [$/h]")
def cost_slope(m: Model) -> Term:
    objective = next(m.component_data_objects(Objective, active=True))
    return (objective.expr - m.cost_centre) / m.shift
