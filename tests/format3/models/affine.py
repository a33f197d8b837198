"""Stage 3: the affine expansion (28)-(54) and (64)-(66), as expressions over noise variables.

Every expression here is affine. Its constant is the centre value, its coefficient on noise[j] is
the partial deviation for symbol j, and its coefficient on `error` is the truncation error. Pyomo's
own sums and scalar multiples are the affine operations (6)-(8); `product` is (13).

Stating network.py over these forms gives (30)-(48) and (65)-(66).
"""

from math import comb
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    differentiate,
    identify_variables,
    replace_expressions,
)
from pyomo.environ import Param, PositiveReals, Set, Var, value
from pyomo.repn import generate_standard_repn

Model = Any
Term = Any

STILL = 1e-5  # a unit whose total deviation is smaller sits at a limit [p.u.]

model = run_path(str(Path(__file__).with_name("case.py")))["model"]
model.name = "affine"

model.magnification = Param(within=PositiveReals, doc="(28)-(29) Factor on every slope [-]")

model.e_centre = Param(model.BUSES, doc="(28) e at the centre [p.u.]")
model.f_centre = Param(model.BUSES, doc="(29) f at the centre [p.u.]")
model.pg_centre = Param(model.GENERATORS, doc="(41) Real output at the centre [p.u.]")
model.qg_centre = Param(model.GENERATORS, doc="(42) Reactive output at the centre [p.u.]")
model.cost_centre = Param(doc="(64) Cost at the centre [$/h]")

model.e_slope = Param(model.BUSES, model.SYMBOLS, default=0, doc="(24)-(25) Slope of e [p.u.]")
model.f_slope = Param(model.BUSES, model.SYMBOLS, default=0, doc="(26)-(27) Slope of f [p.u.]")
model.pg_slope = Param(model.GENERATORS, model.SYMBOLS, default=0, doc="(43) Slope of pg [p.u.]")
model.qg_slope = Param(model.GENERATORS, model.SYMBOLS, default=0, doc="(44) Slope of qg [p.u.]")
model.cost_slope = Param(model.SYMBOLS, doc="(64) Slope of the cost [$/h]")

# Any other variable of the network equations, such as dc_flow[1] or one that you add, stands for
# the form that its name has here. One that is not named keeps its initial value.
model.STATES = Set(dimen=1, initialize=(), doc="(28)-(29) The other variables, by name")
model.state_centre = Param(model.STATES, doc="(28)-(29) Value at the centre [its own unit]")
model.state_slope = Param(model.STATES, model.SYMBOLS, default=0, doc="(24)-(27) Slope [its own]")

model.noise = Var(model.SYMBOLS, bounds=(-1, 1), initialize=0, doc="(1) Noise symbol [-]")
model.error = Var(bounds=(1, 1), initialize=1, doc="(12)-(13) Error symbol, held at +1 [-]")

# Affine arithmetic


def measure(m: Model, form: Term) -> tuple[float, float, float]:
    """(2) The centre value of an affine form, its total deviation, and its truncation error."""
    terms = generate_standard_repn(form, quadratic=False)
    if not terms.is_linear():
        return measure(m, tangent(m, terms.to_expression()))
    pairs = list(zip(terms.linear_vars, terms.linear_coefs, strict=True))
    if not all(is_symbol(m, variable) for variable, _ in pairs):
        return measure(m, terms.constant + sum(size * form_of(m, x) for x, size in pairs))
    truncation = sum(size for symbol, size in pairs if symbol is m.error)
    return terms.constant, sum(abs(size) for _, size in pairs), truncation


def is_symbol(m: Model, variable: Term) -> bool:
    return variable is m.error or variable.parent_component() is m.noise


def form_of(m: Model, variable: Term) -> Term:
    """(28)-(29) The affine form that a variable stands for."""
    if is_symbol(m, variable):
        return variable
    if variable.name not in m.STATES:
        return value(variable)
    return m.state_centre[variable.name] + m.deviation(m, m.state_slope, variable.name)


def tangent(m: Model, term: Term) -> Term:
    """A term that is not affine, such as a quotient by a tap, to first order about the centre."""
    variables = list(identify_variables(term))
    centres = {id(x): measure(m, x)[0] for x in variables}
    slopes = differentiate(term, wrt_list=variables, mode="reverse_symbolic")
    pairs = zip(slopes, variables, strict=True)
    moves = (value(replace_expressions(s, centres)) * (x - centres[id(x)]) for s, x in pairs)
    return value(replace_expressions(term, centres)) + sum(moves)


def product(m: Model, x: Term, y: Term) -> Term:
    """(9)-(13) The product of two affine forms."""
    x_centre, x_total, _ = m.measure(m, x)
    y_centre, y_total, _ = m.measure(m, y)
    return y_centre * x + x_centre * y - x_centre * y_centre + x_total * y_total * m.error


def deviation(m: Model, slope: Param, index: int | str) -> Term:
    """(1) The sum over the symbols of noise magnitude times noise."""
    terms = [MonomialTermExpression((slope[index, j], noise)) for j, noise in m.noise.items()]
    return m.magnification * LinearExpression(terms)


# A study puts its own `measure` here, which remembers the terms that the network's forms share and
# also bounds what a tangent leaves out. While this file is unedited, it also works out `product`
# and `deviation` on arrays.
model.measure, model.form_of = measure, form_of
model.product, model.deviation = product, deviation

# The forms that the OPF's solution and slopes give


@model.Expression(model.BUSES, doc="(28) Real part of the voltage [p.u.]")
def e(m: Model, bus: int) -> Term:
    return m.e_centre[bus] + m.deviation(m, m.e_slope, bus)


@model.Expression(model.BUSES, doc="(29) Imaginary part of the voltage [p.u.]")
def f(m: Model, bus: int) -> Term:
    return m.f_centre[bus] + m.deviation(m, m.f_slope, bus)


@model.Expression(model.GENERATORS, doc="(39) Real output, before truncation [p.u.]")
def pg(m: Model, gen: int) -> Term:
    return m.pg_centre[gen] + m.deviation(m, m.pg_slope, gen)


@model.Expression(model.GENERATORS, doc="(40) Reactive output, before truncation [p.u.]")
def qg(m: Model, gen: int) -> Term:
    return m.qg_centre[gen] + m.deviation(m, m.qg_slope, gen)


add_network = run_path(str(Path(__file__).with_name("network.py")))["add_network"]
add_network(
    model,
    product=lambda m, x, y: m.product(m, x, y),
    position=lambda m, symbol: m.magnification * m.noise[symbol],
)

# Generators and cost


def share_of_truncation(m: Model, gen: int, output: Term, injection: Term) -> Term:
    """The units at a bus carry its truncation error in proportion to how far they move."""
    bus = m.gen_bus[gen]
    moves = {unit: m.measure(m, output[unit])[1] for unit in m.GENERATORS_AT[bus]}
    if moves[gen] < STILL:
        return 0
    return moves[gen] / sum(moves.values()) * m.measure(m, injection[bus])[2] * m.error


@model.Expression(model.GENERATORS, doc="(39), (47) Real output [p.u.]")
def p_output(m: Model, gen: int) -> Term:
    return m.pg[gen] + share_of_truncation(m, gen, m.pg, m.p_injection)


@model.Expression(model.GENERATORS, doc="(40), (48) Reactive output [p.u.]")
def q_output(m: Model, gen: int) -> Term:
    return m.qg[gen] + share_of_truncation(m, gen, m.qg, m.q_injection)


def from_case_costs(m: Model, gen: int, axis: str, order: int) -> float:
    """A coefficient of the Taylor series of the case's polynomial cost about the centre."""
    centre = m.pg_centre[gen] if axis == "P" else m.qg_centre[gen]
    return sum(
        comb(power, order) * m.cost_coefficient[gen, axis, power] * centre ** (power - order)
        for power in range(order, m.cost_degree + 1)
        if (gen, axis, power) in m.COST_TERMS
    )


# The objective of opf.py about the centre, whatever its form. A study gives all of these.
model.cost_degree = Param(
    initialize=lambda m: max((power for *_, power in m.COST_TERMS), default=0),
    doc="(14) Highest power in the case's costs [-]",
)
model.cost_taylor = Param(
    model.GENERATORS,
    ["P", "Q"],
    [1, 2],
    default=from_case_costs,
    doc="(64) Coefficient of an output's deviation, and of its square [$/h per p.u.^order]",
)
model.cost_remainder = Param(default=0, doc="(64) Most that its other curvature adds [$/h]")


@model.Expression(doc="(64) Cost of generation [$/h]")
def cost(m: Model) -> Term:
    slopes = m.magnification * sum(m.cost_slope[j] * m.noise[j] for j in m.SYMBOLS)
    truncation = m.magnification**2 * m.cost_remainder
    for axis, outputs in (("P", m.p_output), ("Q", m.q_output)):
        for gen, output in outputs.items():
            _, total, error = m.measure(m, output)
            truncation += m.cost_taylor[gen, axis, 1] * error
            truncation += m.cost_taylor[gen, axis, 2] * total**2
    return m.cost_centre + slopes + value(truncation) * m.error


# Intervals, to be evaluated at the noise that contraction.py finds


def reported(m: Model) -> list[tuple[str, int | str]]:
    elements = {"pg": m.GENERATORS, "qg": m.GENERATORS, "vm": m.BUSES, "flow": m.BRANCHES}
    rows = [(quantity, element) for quantity in elements for element in elements[quantity]]
    return [*rows, ("total_pg", "system"), ("cost", "system")]


model.RESULTS = Set(initialize=reported, dimen=2, doc="The results: quantity and element")


@model.Expression(model.RESULTS, doc="(1) The result's affine form; vm is squared [p.u., $/h]")
def form(m: Model, quantity: str, element: int | str) -> Term:
    if quantity == "total_pg":
        return sum(m.p_output[gen] for gen in m.GENERATORS if m.dispatchable[gen])
    if quantity == "cost":
        return m.cost
    if quantity == "flow":
        return m.p_flow[element, "from"]
    return {"pg": m.p_output, "qg": m.q_output, "vm": m.v_squared}[quantity][element]


@model.Expression(model.RESULTS, doc="(53)-(54) Radius, which may be negative [p.u., $/h]")
def radius(m: Model, *result: int | str) -> Term:
    return m.form[result] - m.measure(m, m.form[result])[0]


@model.Expression(model.RESULTS, [-1, 1], doc="(49)-(52) Centre less or plus radius [p.u., $/h]")
def interval_end(m: Model, quantity: str, element: int | str, sign: int) -> Term:
    return m.measure(m, m.form[quantity, element])[0] + sign * m.radius[quantity, element]
