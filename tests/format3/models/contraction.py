"""Stage 4: the contraction LP (55)-(64), which finds the noise that sets the paper's intervals.

The noise and its bounds (62)-(63) are those of range.py.

Its data is the affine forms of affine.py, each named for its expression there: p_mismatch_7 is
p_mismatch[7]. A large study leaves out the forms that cannot reach a limit at any noise.

Taken literally, (56)-(61) are infeasible, because (13) makes each truncation error a constant.
Here that error is a band about the limit, which `tolerance` widens to cover rounding in the slopes.
"""

from math import inf, sqrt
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import Constraint, NonNegativeReals, Param, Set

Model = Any
Term = Any
Relation = Any

model = run_path(str(Path(__file__).with_name("range.py")))["model"]
model.name = "contraction"

model.FORMS = Set(dimen=1, initialize=(), doc="(1) Affine forms that have limits")
model.P_MISMATCHES = Set(within=model.FORMS, initialize=(), doc="(37) Real power mismatches")
model.Q_MISMATCHES = Set(within=model.FORMS, initialize=(), doc="(38) Reactive power mismatches")
model.P_OUTPUTS = Set(within=model.FORMS, initialize=(), doc="(39) Real outputs")
model.Q_OUTPUTS = Set(within=model.FORMS, initialize=(), doc="(40) Reactive outputs")
model.FLOWS = Set(within=model.FORMS, initialize=(), doc="(65)-(66) Squares of branch flows")
model.VOLTAGES = Set(within=model.FORMS, initialize=(), doc="(31) Squares of voltages")

model.centre = Param(model.FORMS, doc="(1) Centre value [p.u.]")
model.slope = Param(model.FORMS, model.SYMBOLS, default=0, doc="(1) Partial deviation [p.u.]")
model.truncation = Param(model.FORMS, doc="(13) Truncation error [p.u.]")
model.lowest = Param(model.FORMS, default=-inf, doc="(56)-(61) Lower limit [p.u.]")
model.highest = Param(model.FORMS, default=inf, doc="(56)-(61) Upper limit [p.u.]")
model.tolerance = Param(within=NonNegativeReals, default=1e-4, doc="(56)-(61) Extra band [p.u.]")

model.cost_centre = Param(doc="(64) Cost at the centre [$/h]")
model.cost_slope = Param(model.SYMBOLS, doc="(64) Partial deviation of the cost [$/h]")
model.cost_truncation = Param(doc="(64) Truncation error of the cost [$/h]")


@model.Objective(doc="(55), (64) Affine cost of generation [$/h]")
def cost(m: Model) -> Term:
    slopes = sum(m.cost_slope[j] * m.noise[j] for j in m.SYMBOLS)
    return m.cost_centre + slopes + m.cost_truncation


def within_limits(m: Model, form: str) -> Relation:
    band = abs(m.truncation[form]) + m.tolerance
    value = m.centre[form] + sum(m.slope[form, j] * m.noise[j] for j in m.SYMBOLS)
    return m.lowest[form] - band, value, m.highest[form] + band


model.p_balance = Constraint(model.P_MISMATCHES, rule=within_limits, doc="(56) P balance [p.u.]")
model.q_balance = Constraint(model.Q_MISMATCHES, rule=within_limits, doc="(57) Q balance [p.u.]")
model.p_limits = Constraint(model.P_OUTPUTS, rule=within_limits, doc="(58) P limits [p.u.]")
model.q_limits = Constraint(model.Q_OUTPUTS, rule=within_limits, doc="(59) Q limits [p.u.]")
model.flow_limits = Constraint(model.FLOWS, rule=within_limits, doc="(60) Branch rating [p.u.]")
model.voltage_limits = Constraint(model.VOLTAGES, rule=within_limits, doc="(61) Voltage [p.u.]")


@model.Expression(doc="(55) Minimised among the optima, so that every solver picks the same [-]")
def tie_break(m: Model) -> Term:
    # Unequal weights that pull the way the cost does, and upward where the cost is indifferent.
    scale = max(abs(m.cost_slope[j]) for j in m.SYMBOLS)
    return sum(
        (1 if m.cost_slope[j] > 1e-7 * scale else -1) * (1 + 1 / sqrt(k + 2)) * m.noise[j]
        for k, j in enumerate(m.SYMBOLS)
    )
