"""Stage 3: the affine expansion (28)-(54) and (64)-(66), as expressions over noise variables.

Every expression here is affine. Its constant is the centre value, its coefficient on noise[j] is
the partial deviation for symbol j, and its coefficient on `error` is the truncation error. Pyomo's
own sums and scalar multiples are the affine operations (6)-(8); `product` is (13).

Stating network.py over these forms gives (30)-(48) and (65)-(66).
"""

from itertools import product as combinations
from math import comb
from operator import mul
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.environ import Expression, Param, PositiveReals, Set, Var, is_potentially_variable, value
from pyomo.repn import generate_standard_repn

Model = Any
Term = Any

STILL = 1e-5  # a unit whose total deviation is smaller sits at a limit [p.u.]

model = run_path(str(Path(__file__).with_name("case.py")), globals())["model"]
model.name = "affine"

model.magnification = Param(within=PositiveReals, doc="(28)-(29) Factor on every slope [-]")

model.cost_centre = Param(doc="(64) Cost at the centre [$/h]")
model.cost_slope = Param(model.SYMBOLS, doc="(64) Slope of the cost [$/h]")

# Any other variable of the network equations, such as dc_flow[1] or one that you add, stands for
# the form that its name has here. One that is not named keeps its initial value.
model.STATES = Set(dimen=1, initialize=(), doc="(28)-(29) The other variables, by name")
model.state_centre = Param(model.STATES, doc="(28)-(29) Value at the centre [its own unit]")
model.state_slope = Param(model.STATES, model.SYMBOLS, default=0, doc="(24)-(27) Slope [its own]")

model.noise = Var(model.SYMBOLS, bounds=(-1, 1), initialize=0, doc="(1) Noise symbol [-]")
model.error = Var(bounds=(1, 1), initialize=1, doc="(12)-(13) Error symbol, held at +1 [-]")


def magnified(m: Model, symbol: str) -> float:
    """(28)-(29) The factor on a symbol's slopes."""
    return float(value(m.magnification))


model.position = lambda m, symbol: magnified(m, symbol) * m.noise[symbol]

# Affine arithmetic


def measure(m: Model, form: Term) -> tuple[float, float, float]:
    """(2) The centre value of an affine form, its total deviation, and its truncation error."""
    terms = generate_standard_repn(form, quadratic=False)
    if not (terms.is_linear() and all(is_symbol(m, x) for x in terms.linear_vars)):
        terms = generate_standard_repn(affine(m, form), quadratic=False)
    pairs = list(zip(terms.linear_vars, terms.linear_coefs, strict=True))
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


def affine(m: Model, term: Term) -> Term:
    """The affine form of any term, by the operations (6)-(13) from its leaves up."""
    if not is_potentially_variable(term):
        return value(term)
    if term.is_variable_type():
        return m.form_of(m, term)
    if term.is_named_expression_type():
        return affine(m, term.expr)
    parts = [affine(m, argument) for argument in term.args]
    if isinstance(term, SumExpression):
        return sum(parts)
    if isinstance(term, NegationExpression):
        return -parts[0]
    if isinstance(term, ProductExpression):
        return m.product(m, *parts)
    return m.tangent(m, term, parts)


def tangent(m: Model, term: Term, forms: list[Term]) -> Term:
    """Any other function of affine forms: its tangent, and as error the most that it leaves it."""
    centres, radii, _ = zip(*(m.measure(m, form) for form in forms), strict=True)

    def at(*shifts: float) -> float:
        return float(term._apply_operation([x + s for x, s in zip(centres, shifts, strict=True)]))

    def slope(k: int) -> float:
        steps = [1e-4 * max(abs(x), radii[k]) * (j == k) for j, x in enumerate(centres)]
        return (at(*steps) - at(*(-step for step in steps))) / (2 * steps[k]) if radii[k] else 0

    centre, slopes = at(*(0 for _ in forms)), [slope(k) for k in range(len(forms))]
    corners = combinations(*((-radius, radius) for radius in radii))
    left = max(abs(at(*c) - centre - sum(map(mul, slopes, c))) for c in corners)
    moves = (size * (form - x) for size, form, x in zip(slopes, forms, centres, strict=True))
    return centre + sum(moves) + left * m.error


def product(m: Model, x: Term, y: Term) -> Term:
    """(9)-(13) The product of two affine forms."""
    x_centre, x_total, _ = m.measure(m, x)
    y_centre, y_total, _ = m.measure(m, y)
    return y_centre * x + x_centre * y - x_centre * y_centre + x_total * y_total * m.error


def deviation(m: Model, slope: Param, index: Any) -> Term:
    """(1) The sum over the symbols of noise magnitude times noise."""
    terms = ((magnified(m, j) * slope[index, j], noise) for j, noise in m.noise.items())
    return LinearExpression([MonomialTermExpression(term) for term in terms])


# Looked up when called, so that a later definition takes effect. While these functions are the
# bundled ones, a study works out the same forms on arrays, which is faster.
model.measure = lambda m, form: measure(m, form)
model.form_of = lambda m, variable: form_of(m, variable)
model.tangent = lambda m, term, forms: tangent(m, term, forms)
model.product = lambda m, x, y: product(m, x, y)
model.deviation = lambda m, slope, index: deviation(m, slope, index)

# The forms that the OPF's solution and slopes give


def add_form(name: str, index: Set) -> None:
    """Such as e, from e_centre and e_slope."""

    def form(m: Model, *key: Any) -> Term:
        slope, own = m.component(f"{name}_slope"), key if len(key) > 1 else key[0]
        return m.component(f"{name}_centre")[own] + m.deviation(m, slope, own)

    slope = Param(
        index, model.SYMBOLS, default=0, doc=f"(24)-(27), (43)-(44) Slope of {name} [p.u.]"
    )
    model.add_component(f"{name}_centre", Param(index, doc=f"(28) {name} at the centre [p.u.]"))
    model.add_component(f"{name}_slope", slope)
    model.add_component(name, Expression(index, rule=form, doc=f"(28)-(29) {name} [p.u.]"))


def add_variables(model: Model) -> None:
    """Each variable of the formulation gives way to its affine form."""
    model.add_voltages(model)
    for name in model.expanded():
        variable = model.component(name)
        index = model.GENERATORS if variable is None else variable.index_set()
        model.del_component(name)
        add_form(name, index)


add_network = run_path(str(Path(__file__).with_name("network.py")))["add_network"]
add_network(model, lambda m, x, y: m.product(m, x, y), model.position, add_variables)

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


if model.reactive:

    @model.Expression(model.GENERATORS, doc="(40), (48) Reactive output [p.u.]")
    def q_output(m: Model, gen: int) -> Term:
        return m.qg[gen] + share_of_truncation(m, gen, m.qg, m.q_injection)


def from_case_costs(m: Model, gen: int, axis: str, order: int) -> float:
    """A coefficient of the Taylor series of the case's polynomial cost about the centre."""
    centre = m.pg_centre[gen] if axis == "P" else m.qg_centre[gen]
    return sum(
        comb(power, order)
        * m.nominal(m.cost_coefficient[gen, axis, power])
        * centre ** (power - order)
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
    slopes = sum(m.cost_slope[j] * m.position(m, j) for j in m.SYMBOLS)
    truncation = max(magnified(m, j) for j in m.SYMBOLS) ** 2 * m.cost_remainder
    for axis, outputs in (("P", m.p_output), ("Q", m.component("q_output") or {})):
        for gen, output in outputs.items():
            _, total, error = m.measure(m, output)
            truncation += m.cost_taylor[gen, axis, 1] * error
            truncation += m.cost_taylor[gen, axis, 2] * total**2
    return m.cost_centre + slopes + value(truncation) * m.error


# Intervals, to be evaluated at the noise that contraction.py finds


def reported(m: Model) -> list[tuple[str, int | str]]:
    ac = {"qg": m.GENERATORS, "vm": m.BUSES} if m.reactive else {}
    elements = {"pg": m.GENERATORS, **ac, "flow": m.BRANCHES}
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
    own = {"pg": "p_output", "qg": "q_output", "vm": "v_squared"}.get(quantity, quantity)
    return m.component(own)[None if element == "system" else element]


@model.Expression(model.RESULTS, doc="(53)-(54) Radius, which may be negative [p.u., $/h]")
def radius(m: Model, *result: int | str) -> Term:
    return m.form[result] - m.measure(m, m.form[result])[0]


@model.Expression(model.RESULTS, [-1, 1], doc="(49)-(52) Centre less or plus radius [p.u., $/h]")
def interval_end(m: Model, quantity: str, element: int | str, sign: int) -> Term:
    return m.measure(m, m.form[quantity, element])[0] + sign * m.radius[quantity, element]
