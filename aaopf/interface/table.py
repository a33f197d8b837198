"""The interface of the models: each component that the code reads or sets.

No other code names a component. The study's own data, which study/ declares, is not repeated here.
No constraint is in the table: a row is known by the quantity that it limits.
"""

from typing import Any, Self


class Entry(str):
    """A component's name. `index` is the number of its indices."""

    stage: str
    kind: str
    index_count: int
    meaning: str
    required: bool

    def __new__(cls, name: str, *_: Any) -> Self:
        return super().__new__(cls, name)

    def of(self, m: Any) -> Any:
        """The model's component. None if it has none, or an older copy has its own of that name."""
        return None if self in getattr(m, "users_own", ()) else m.component(self)

    def members(self, m: Any) -> Any:
        """The same, but empty where there is none."""
        return {} if (found := self.of(m)) is None else found


ENTRIES: list[Entry] = []


def _entry(stage: str, declaration: str, meaning: str, required: bool = False) -> Entry:
    """`declaration` is such as "Var pg[generator]"."""
    kind, _, indexed = declaration.partition(" ")
    name, _, index = indexed.removesuffix("]").partition("[")
    entry = Entry(name)
    entry.stage, entry.kind, entry.meaning, entry.required = stage, kind, meaning, required
    entry.index_count = len(index.split(",")) if index else 0
    ENTRIES.append(entry)
    return entry


def _opf(declaration: str, meaning: str, required: bool = False) -> Entry:
    return _entry("opf", declaration, meaning, required)


def _affine(declaration: str, meaning: str, required: bool = False) -> Entry:
    return _entry("affine", declaration, meaning, required)


# fmt: off
# opf.py: what the code sets
NOISE = _opf("Param noise[symbol]", "The outcome [-]", True)
P_EXTRA = _opf("Param p_extra[bus]", "Extra demand; a price is the derivative by it [p.u.]", True)
Q_EXTRA = _opf("Param q_extra[bus]", "The same for reactive power [p.u.]")
RESPONDING = _opf("Param responding", "1 away from the forecast [-]")
P_SCHEDULED = _opf("Param p_scheduled[generator]", "Output at the forecast [p.u.]")
BANDED_UNITS = _opf("Set BANDED_UNITS", "Units that a schedule bounds")
BAND_LOW = _opf("Param band_low[generator]", "Low end of that band [p.u.]")
BAND_HIGH = _opf("Param band_high[generator]", "High end [p.u.]")
BANDED_STORAGE = _opf("Set BANDED_STORAGE", "Batteries that a schedule bounds")
SCHEDULED_STORAGE = _opf("Set SCHEDULED_STORAGE", "Batteries with a schedule")
EMERGENCY_CURTAILABLE = _opf("Set EMERGENCY_CURTAILABLE", "Sources curtailable after an outage")
BUS_ON = _opf("Param bus_on[bus]", "0 while an outage leaves it dark [-]")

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
PIECEWISE_COST = _opf("Var piecewise_cost[generator, axis]", "A piecewise linear cost [$/h/MVA]")
STORAGE_GIVEN = _opf("Var storage_given[battery]", "Output that has a cost [p.u.]")
STORAGE_DEVIATION = _opf("Var storage_deviation[battery]", "Distance from the schedule [p.u.]")
# fmt: on
