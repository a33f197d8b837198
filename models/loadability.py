"""How much more load the network can serve at one outcome, with the units that are on.

This is the OPF of opf.py with every load grown by one share, and that share as its objective. It is
negative where load must be shed. The prices at its optimum single out the tightest bottleneck. No
study solves it: use `aaopf solve` with the data of a study that has --shedding.
"""

from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import BuildAction, Objective, Var

Model = Any

TRACE = 1e-12  # of a cost, which nothing else holds down

model = run_path(str(Path(__file__).with_name("opf.py")), globals())["model"]
model.name = "loadability"

model.growth = Var(bounds=(-1, 1), initialize=0, doc="Share by which every load grows [-]")


def grow_loads(m: Model) -> None:
    """The growth takes the place of shedding, and output costs nothing."""
    for bus in m.SHEDDING_BUSES:
        m.p_shed[bus].expr = -m.growth * m.p_load[bus]
        m.q_shed[bus].expr = -m.growth * m.q_load[bus]
    m.shed_share.fix(0)
    for objective in m.component_objects(Objective):
        objective.deactivate()
    m.cost.activate()
    m.cost.set_value(-100 * m.growth + TRACE * sum(m.piecewise_cost.values()))
    m.cost.sense, m.cost.doc = 1, "The growth, negated [%]"


model.grown = BuildAction(rule=grow_loads, doc="Maximise the growth of every load")
