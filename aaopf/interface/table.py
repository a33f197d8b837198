"""The interface of the models: each component that the code reads or sets.

No other code names a component. The study's own data, which study/ declares, is not repeated here.
No constraint is in the table: a row is known by the quantity that it limits.
"""

from typing import Any


class Entry(str):
    """A component's name, with its place and its role."""

    stage: str
    kind: str
    indices: list[str]
    meaning: str
    required: bool

    def of(self, m: Any) -> Any:
        """The model's component. None if it has none, or an older copy has its own of that name."""
        return None if self in getattr(m, "users_own", ()) else m.component(self)

    def members(self, m: Any) -> Any:
        """The same, but empty where there is none."""
        return {} if (found := self.of(m)) is None else found


ENTRIES: list[Entry] = []


def entry(stage: str, declaration: str, meaning: str, required: bool = False) -> Entry:
    """`declaration` is such as "Var pg[generator]"."""
    kind, _, indexed = declaration.partition(" ")
    name, _, index = indexed.removesuffix("]").partition("[")
    new = Entry(name)
    new.stage, new.kind, new.meaning, new.required = stage, kind, meaning, required
    new.indices = index.split(", ") if index else []
    ENTRIES.append(new)
    return new


def _opf(declaration: str, meaning: str, required: bool = False) -> Entry:
    return entry("opf", declaration, meaning, required)


def _affine(declaration: str, meaning: str, required: bool = False) -> Entry:
    return entry("affine", declaration, meaning, required)


# fmt: off
# opf.py: what the code sets
NOISE = _opf("Param noise[symbol]", "The outcome [-]", True)
P_EXTRA = _opf("Param p_extra[bus]", "Extra demand; a price is the derivative by it [p.u.]")
Q_EXTRA = _opf("Param q_extra[bus]", "The same for reactive power [p.u.]")
RESPONDING = _opf("Param responding", "1 away from the forecast [-]")
P_SCHEDULED = _opf("Param p_scheduled[generator]", "Output at the forecast [p.u.]")
BANDED_UNITS = _opf("Set BANDED_UNITS", "Units that a schedule bounds")
BAND_LOW = _opf("Param band_low[generator]", "Low end of that band [p.u.]")
BAND_HIGH = _opf("Param band_high[generator]", "High end [p.u.]")
BANDED_STORAGE = _opf("Set BANDED_STORAGE", "Batteries that a schedule bounds")
STORAGE_LOW = _opf("Param storage_low[battery]", "Low end of that band [p.u.]")
STORAGE_HIGH = _opf("Param storage_high[battery]", "High end [p.u.]")
BAND_LOW_MW = _opf("Param battery_band_low_mw[battery]", "The low end, for requirements [MW]")
BAND_HIGH_MW = _opf("Param battery_band_high_mw[battery]", "The high end [MW]")
SCHEDULED_STORAGE = _opf("Set SCHEDULED_STORAGE", "Batteries with a schedule")
STORAGE_SCHEDULED = _opf("Param storage_scheduled[battery]", "Its output [p.u.]")
STORED_LEAST_MWH = _opf("Param stored_least_mwh[battery]", "Least energy at the start [MWh]")
STORED_MOST_MWH = _opf("Param stored_most_mwh[battery]", "Most energy at the start [MWh]")
EMERGENCY_CURTAILABLE = _opf("Set EMERGENCY_CURTAILABLE", "Sources curtailable after an outage")
OUTAGE_BRANCHES = _opf("Set OUTAGE_BRANCHES", "Branches that may open")
OUTAGE_DC_LINES = _opf("Set OUTAGE_DC_LINES", "DC lines that may trip")
OUTAGE_SOURCES = _opf("Set OUTAGE_SOURCES", "Sources that may trip")
OUTAGE_BUSES = _opf("Set OUTAGE_BUSES", "Buses that may go dark")
OUTAGE_LOADS = _opf("Set OUTAGE_LOADS", "Buses whose load may change")
SPARE_REFERENCES = _opf("Set SPARE_REFERENCES", "Buses that may take over as the reference")
BRANCH_ON = _opf("Param branch_on[branch]", "0 while it is open [-]")
DC_ON = _opf("Param dc_on[line]", "0 while it is out [-]")
SOURCE_ON = _opf("Param source_on[source]", "0 while it is out [-]")
BUS_ON = _opf("Param bus_on[bus]", "0 while an outage leaves it dark [-]")
HOLDS_ANGLE = _opf("Param holds_angle[bus]", "1 while it is the reference [-]")
P_FACTOR = _opf("Param p_factor[bus]", "Factor on its real load [-]")
Q_FACTOR = _opf("Param q_factor[bus]", "On its reactive load [-]")
P_ADDED = _opf("Param p_added[bus]", "Real load added [p.u.]")
Q_ADDED = _opf("Param q_added[bus]", "Reactive load added [p.u.]")

# opf.py: what the code reads
BUSES = _opf("Set BUSES", "Buses", True)
BRANCHES = _opf("Set BRANCHES", "Branches", True)
GENERATORS = _opf("Set GENERATORS", "Dispatchable units", True)
CURTAILABLE = _opf("Set CURTAILABLE", "Sources that may be curtailed")
FORECAST = _opf("Expression forecast[span]", "A source's value at no noise [p.u.]")
HALF_WIDTH = _opf("Expression half_width[span]", "Its change for a unit of noise [p.u.]")
PG = _opf("Var pg[generator]", "Real output [p.u.]", True)
QG = _opf("Var qg[generator]", "Reactive output [p.u.]")
P_FLOW = _opf("Expression p_flow[branch, end]", "Real power into the end [p.u.]", True)
Q_FLOW = _opf("Expression q_flow[branch, end]", "Reactive power into it [p.u.]")
FLOW_SQUARED = _opf("Expression flow_squared[branch, end]", "Square of what is rated [p.u.]")
V_SQUARED = _opf("Expression v_squared[bus]", "Square of the voltage [p.u.]")
V_ANGLE = _opf("Expression v_angle[bus]", "Angle of the voltage [radians]")
ANGLE_EXCESS = _opf("Expression angle_excess[branch, side]", "Angle less its limit [about radians]")
P_INJECTION = _opf("Expression p_injection[bus]", "Real power into the network [p.u.]")
Q_INJECTION = _opf("Expression q_injection[bus]", "Reactive power into it [p.u.]")
P_MISMATCH = _opf("Expression p_mismatch[bus]", "Real generation less what is used [p.u.]")
Q_MISMATCH = _opf("Expression q_mismatch[bus]", "The same for reactive power [p.u.]")
P_LOAD = _opf("Expression p_load[bus]", "Real load [p.u.]")
Q_LOAD = _opf("Expression q_load[bus]", "Reactive load [p.u.]")
P_SOURCE = _opf("Expression p_source[source]", "Real power of a source [p.u.]")
Q_SOURCE = _opf("Expression q_source[source]", "Its reactive power [p.u.]")
P_SHED = _opf("Expression p_shed[bus]", "Load shed [p.u.]")
P_CUT_OFF = _opf("Expression p_cut_off", "Load at dark buses [p.u.]")
P_RESPONSE = _opf("Expression p_response[generator]", "Move from the forecast's output [p.u.]")
CURVE_EXCESS = _opf("Expression curve_excess[generator, side]", "Q less its curve [p.u.]")
REAL_LOSSES = _opf("Expression real_losses", "Losses of branches, shunts and DC lines [p.u.]")
DC_LOSS = _opf("Expression dc_loss[line]", "Loss of a DC line [p.u.]")
SHED_SHARE = _opf("Var shed_share[bus]", "Share of the load that is shed [-]")
CURTAILMENT = _opf("Var curtailment[source]", "Power curtailed [p.u.]")
SOURCE_UNIT_QG = _opf("Var source_unit_qg[generator]", "Reactive output of a source's unit [p.u.]")
DC_FLOW = _opf("Var dc_flow[line]", "Real power into a DC line [p.u.]")
DC_REACTIVE = _opf("Var dc_reactive[line, end]", "Reactive power of a converter [p.u.]")
B_SWITCHED = _opf("Var b_switched[bus]", "Susceptance of a switched shunt [p.u.]")
STORAGE_P = _opf("Var storage_p[battery]", "Real output of a battery [p.u.]")
STORAGE_Q = _opf("Var storage_q[battery]", "Its reactive output [p.u.]")
STORED_AFTER = _opf("function stored_after", "A battery's energy after a period [MWh]")
PIECEWISE_COST = _opf("Var piecewise_cost[generator, axis]", "A piecewise linear cost [$/h/MVA]")
STORAGE_GIVEN = _opf("Var storage_given[battery]", "Output that has a cost [p.u.]")
STORAGE_DEVIATION = _opf("Var storage_deviation[battery]", "Distance from the schedule [p.u.]")
RANGE_SCALE = _opf("Param range_scale", "Factor on every deviation [-]")
AREA_PG = _opf("Expression area_pg[area]", "Output of an area's units [p.u.]")

# penalties.py, which adds to an instance of the OPF
OBJECTIVE_VALUE = entry("penalties", "Expression objective_value", "The active objective", True)
COST_LEVEL = entry("penalties", "Param cost_level", "Its marginal costs over 25 a MWh, or 0", True)

# perturbation.py. It and affine.py also have NAME_centre and NAME_slope for each expanded Var.
PERTURBED = entry("perturbation", "Param perturbed", "The symbol that is moved", True)
PERTURBATION = entry("perturbation", "Param perturbation", "The step, as a share [-]", True)
STEP = entry("perturbation", "Param step[symbol]", "The step in noise [-]", True)
SHIFT = entry("perturbation", "Param shift", "The step that was taken [-]", True)
COST_CENTRE = entry("perturbation", "Param cost_centre", "The objective at the centre", True)
COST_SLOPE = entry("perturbation", "Expression cost_slope", "Its slope", True)

# affine.py
MAGNIFICATION = _affine("Param magnification", "Factor on every slope [-]", True)
STATES = _affine("Set STATES", "The other Vars, by name")
STATE_CENTRE = _affine("Param state_centre[state]", "Their values at the centre")
STATE_SLOPE = _affine("Param state_slope[state, symbol]", "Their slopes")
COST_TAYLOR = _affine("Param cost_taylor[generator, axis, order]", "The objective's derivatives")
COST_REMAINDER = _affine("Param cost_remainder", "Bound on its other curvature")
ERROR = _affine("Var error", "The error symbol [-]", True)
P_OUTPUT = _affine("Expression p_output[generator]", "Form of the real output [p.u.]", True)
Q_OUTPUT = _affine("Expression q_output[generator]", "Form of the reactive output [p.u.]")
COST = _affine("Expression cost", "Form of the objective", True)
RESULTS = _affine("Set RESULTS", "The quantities and elements that are reported", True)
FORM = _affine("Expression form[quantity, element]", "Their forms", True)
INTERVAL_END = _affine("Expression interval_end[quantity, element, sign]", "Their ends", True)
MEASURE = _affine("function measure", "A form's centre, total deviation and error", True)
PRODUCT = _affine("function product", "The product of two forms")
DEVIATION = _affine("function deviation", "Slopes times noise")
FORM_OF = _affine("function form_of", "The form that a Var stands for")
TANGENT = _affine("function tangent", "The form of any other function of forms")

# range.py, and contraction.py, which starts from it
SYMBOLS = entry("range", "Set SYMBOLS", "Noise symbols", True)
NOISE_MIN = entry("range", "Param noise_min[symbol]", "Lowest noise [-]")
NOISE_MAX = entry("range", "Param noise_max[symbol]", "Highest noise [-]")
GROUP_WEIGHT = entry("range", "Param group_weight[group, symbol]", "Change of a sum [MW]")
GROUP_FALL = entry("range", "Param group_fall[group]", "Most that it may fall [MW]")
GROUP_RISE = entry("range", "Param group_rise[group]", "Most that it may rise [MW]")
BUDGET = entry("range", "Param budget", "The budget of uncertainty [-]", True)
BUDGET_USED = entry("range", "Var budget_used[symbol]", "A symbol's use of the budget [-]")
FORMS = entry("contraction", "Set FORMS", "The forms that have limits", True)
P_MISMATCHES = entry("contraction", "Set P_MISMATCHES", "Those of the real balances", True)
Q_MISMATCHES = entry("contraction", "Set Q_MISMATCHES", "Of the reactive balances", True)
P_OUTPUTS = entry("contraction", "Set P_OUTPUTS", "Of the real outputs", True)
Q_OUTPUTS = entry("contraction", "Set Q_OUTPUTS", "Of the reactive outputs", True)
FLOWS = entry("contraction", "Set FLOWS", "Of the flows", True)
VOLTAGES = entry("contraction", "Set VOLTAGES", "Of the voltages", True)
CENTRE = entry("contraction", "Param centre[form]", "Centre value [p.u.]", True)
SLOPE = entry("contraction", "Param slope[form, symbol]", "Partial deviation [p.u.]", True)
TRUNCATION = entry("contraction", "Param truncation[form]", "Truncation error [p.u.]", True)
LOWEST = entry("contraction", "Param lowest[form]", "Lower limit [p.u.]", True)
HIGHEST = entry("contraction", "Param highest[form]", "Upper limit [p.u.]", True)
COST_TRUNCATION = entry("contraction", "Param cost_truncation", "That of the objective", True)
TIE_BREAK = entry("contraction", "Expression tie_break", "Minimised among the optima", True)

# imbalance.py
SLACK_WEIGHT = entry("imbalance", "Param slack_weight[slack]", "Weight of a slack [-]")
EQUALITY_WEIGHT = entry("imbalance", "Param equality_weight", "That of a balance [-]")
VOLTAGE_WEIGHT = entry("imbalance", "Param voltage_weight", "That of a voltage limit [-]")

# projection.py
WANTED = entry("projection", "Param wanted[symbol]", "A point of the range [-]", True)
REACH_MIN = entry("projection", "Param reach_min[symbol]", "Lowest noise [-]", True)
REACH_MAX = entry("projection", "Param reach_max[symbol]", "Highest noise [-]", True)
REACH_BUDGET = entry("projection", "Param reach_budget", "The budget [-]", True)
FACES = entry("projection", "Set FACES", "The range's other rows", True)
FACE_WEIGHT = entry("projection", "Param face_weight[face, symbol]", "Their coefficients", True)
FACE_FALL = entry("projection", "Param face_fall[face]", "Most that a row may fall", True)
FACE_RISE = entry("projection", "Param face_rise[face]", "Most that it may rise", True)
NEAREST = entry("projection", "Var nearest[symbol]", "The nearest point with a solution", True)
# fmt: on

# The kind of element that each of the bundled Sets holds, for reading a user's data by them
ELEMENTS = {
    "generator": ("CASE_GENERATORS", "GENERATORS", "UNITS", "SLOW_UNITS", "SOURCE_UNITS"),
    "bus": ("BUSES", "REFERENCE_BUSES", "SHEDDING_BUSES"),
    "branch": ("BRANCHES",),
    "source": ("SOURCES", "CURTAILABLE"),
    "time": ("PERIODS",),
}
# Params of the bundled models that are left to the user
TUNING = ("tolerance", "tie_break_price", "reserve_shortfall_price", "range_scale")


def centre_of(variable: str) -> str:
    return f"{variable}_centre"


def slope_of(variable: str) -> str:
    return f"{variable}_slope"


def fault(model: Any, stage: str) -> tuple[str, str] | None:
    """The first entry that an abstract model lacks or misshapes, and what is wrong with it."""
    for each in (each for each in ENTRIES if each.stage == stage):
        found = getattr(model, each, None) if each.kind == "function" else each.of(model)
        wanted = f"{each.kind} {each}{str(each.indices).replace(chr(39), '') * bool(each.indices)}"
        if found is None and each.required and each not in getattr(model, "users_own", ()):
            return each, f"a study needs a component named {each}: {wanted}"
        if found is not None and each.kind != "function" and not _has_shape(found, each):
            return each, f"{each} is a part of the interface, and must be a {wanted}"
    return None


def _has_shape(component: Any, wanted: Entry) -> bool:
    """A Var or a Param may stand for an Expression."""
    kinds = {"Expression": ("Expression", "Var", "Param"), "Set": ("Set", "RangeSet", "SetOf")}
    if component.ctype.__name__ not in kinds.get(wanted.kind, (wanted.kind,)):
        return False
    count = component.index_set().dimen if component.is_indexed() else 0
    return not isinstance(count, int) or count == len(wanted.indices)
