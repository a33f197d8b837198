"""Stage 2: the perturbation OPFs (24)-(27).

This is the OPF of opf.py with one source moved a small step from its forecast. The .dat file names
that source's symbol in `perturbed`; a study solves the model once for each symbol. A slope here is
the paper's derivative times the source's half-width: the change per unit of noise.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import BuildAction, Param, PositiveReals, value

Model = Any
Term = Any

model = run_path(str(Path(__file__).with_name("opf.py")))["model"]
model.name = "perturbation"

model.perturbed = Param(within=model.SYMBOLS, doc="(24)-(27) The symbol j that is moved")
model.perturbation = Param(within=PositiveReals, doc="(24)-(27) Step, as a share of forecast [-]")

model.e_centre = Param(model.BUSES, doc="(24)-(25) e at the centre [p.u.]")
model.f_centre = Param(model.BUSES, doc="(26)-(27) f at the centre [p.u.]")
model.pg_centre = Param(model.GENERATORS, doc="(41) Real output at the centre [p.u.]")
model.qg_centre = Param(model.GENERATORS, doc="(42) Reactive output at the centre [p.u.]")
model.cost_centre = Param(doc="(14) Cost at the centre [$/h]")


@model.Param(model.SYMBOLS, doc="(24)-(27) The step in units of noise, at most one [-]")
def step(m: Model, symbol: str) -> float:
    forecast, half_width = value(m.forecast[symbol]), value(m.half_width[symbol])
    if half_width == 0:
        return 1.0
    # A source centred on zero steps by a share of its half-width.
    return float(min(m.perturbation * max(abs(forecast), half_width) / half_width, 1.0))


model.shift = Param(mutable=True, default=1.0, doc="(24)-(27) The step taken in this solve [-]")


def perturb_from_centre(m: Model) -> None:
    m.noise[m.perturbed.value] = m.shift.value = m.step[m.perturbed.value]
    for name in ("e", "f", "pg", "qg"):
        centre = m.component(f"{name}_centre")
        for index, variable in m.component(name).items():
            variable.set_value(centre[index], skip_validation=True)


model.start = BuildAction(rule=perturb_from_centre, doc="Move the source; start from the centre")


@model.Expression(model.BUSES, doc="(24)-(25) Slope of e [p.u.]")
def e_slope(m: Model, bus: int) -> Term:
    return (m.e[bus] - m.e_centre[bus]) / m.shift


@model.Expression(model.BUSES, doc="(26)-(27) Slope of f [p.u.]")
def f_slope(m: Model, bus: int) -> Term:
    return (m.f[bus] - m.f_centre[bus]) / m.shift


@model.Expression(model.GENERATORS, doc="(43), (45) Slope of the real output [p.u.]")
def pg_slope(m: Model, gen: int) -> Term:
    return (m.pg[gen] - m.pg_centre[gen]) / m.shift


@model.Expression(model.GENERATORS, doc="(44), (46) Slope of the reactive output [p.u.]")
def qg_slope(m: Model, gen: int) -> Term:
    return (m.qg[gen] - m.qg_centre[gen]) / m.shift


@model.Expression(doc="(64) Slope of the cost [$/h]")
def cost_slope(m: Model) -> Term:
    return (m.cost.expr - m.cost_centre) / m.shift
