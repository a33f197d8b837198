"""Batteries: their data, their part in the OPF, and their schedule in commitment.py.

A battery has one net output in a period, positive when it gives. `stored_after` is the one
statement of its energy balance, which the OPF, the schedule and the results all use.
"""

from typing import Any

from pyomo.environ import Any as Text
from pyomo.environ import Binary, Constraint, NonNegativeReals, Param, Set, Var, value

Model = Any
Term = Any
Relation = Any

PATHS = ("lowest", "scheduled", "highest")


def stored_after(m: Model, battery: int, before: Term, given: Term, taken: Term) -> Term:
    """The energy at a period's end [MWh], from that at its start and the power each way [MW]."""
    charging = m.storage_charge_efficiency_pct[battery] / 100
    discharging = m.storage_efficiency_pct[battery] / 100 / charging
    return before + m.period_h * (charging * taken - given / discharging)


def add_storage_data(model: Model) -> None:
    model.STORAGE = Set(dimen=1, initialize=(), doc="Batteries by row")
    model.storage_name = Param(model.STORAGE, within=Text, default="", doc="Name of the battery")
    model.storage_bus = Param(model.STORAGE, doc="Bus of the battery")
    model.storage_power_mw = Param(model.STORAGE, doc="Most that it gives [MW]")
    model.storage_charge_mw = Param(model.STORAGE, doc="Most that it takes [MW]")
    model.storage_energy_mwh = Param(model.STORAGE, doc="Most that it holds [MWh]")
    model.storage_min_mwh = Param(model.STORAGE, doc="Least that it holds [MWh]")
    model.storage_initial_mwh = Param(model.STORAGE, doc="Before the first period [MWh]")
    model.storage_final_mwh = Param(model.STORAGE, doc="Least at the end, at the forecast [MWh]")
    model.storage_efficiency_pct = Param(model.STORAGE, doc="Of a round trip [%]")
    model.storage_charge_efficiency_pct = Param(
        model.STORAGE,
        default=lambda m, battery: 10 * value(m.storage_efficiency_pct[battery]) ** 0.5,
        doc="Of charging alone; by default, the two ways lose alike [%]",
    )
    model.storage_q_min_mvar = Param(model.STORAGE, doc="Lowest reactive output [MVAr]")
    model.storage_q_max_mvar = Param(model.STORAGE, doc="Highest reactive output [MVAr]")
    model.storage_cost_per_mwh = Param(model.STORAGE, doc="Cost of what it gives [$/MWh]")
    model.stored_after = stored_after


# In one period


def add_storage_outputs(model: Model) -> None:
    """What the network equations need."""

    def limits(m: Model, battery: int, low: float, high: float) -> tuple[Term, ...]:
        on = m.status(m.bus_on, m.storage_bus[battery])
        return m.when_on(on, low / m.base_mva, high / m.base_mva)

    model.BANDED_STORAGE = Set(dimen=1, initialize=(), doc="Batteries that a schedule bounds")
    model.storage_low = Param(model.BANDED_STORAGE, mutable=True, doc="Its band's low end [p.u.]")
    model.storage_high = Param(model.BANDED_STORAGE, mutable=True, doc="And its high end [p.u.]")

    def p_limits(m: Model, battery: int) -> tuple[Term, ...]:
        if battery in m.BANDED_STORAGE:
            return m.storage_low[battery], m.storage_high[battery]
        return limits(m, battery, -m.storage_charge_mw[battery], m.storage_power_mw[battery])

    model.storage_p = Var(
        model.STORAGE, bounds=p_limits, doc="Real power that the battery gives [p.u.]"
    )
    model.storage_q = Var(
        model.STORAGE,
        bounds=lambda m, b: limits(m, b, m.storage_q_min_mvar[b], m.storage_q_max_mvar[b]),
        doc="Reactive power that the battery gives [p.u.]",
    )

    @model.BuildAction(model.STORAGE, doc="A solve starts with the battery idle")
    def storage_start(m: Model, battery: int) -> None:
        for output in (m.storage_p, m.storage_q):
            output[battery].set_value(0, skip_validation=True)


def add_storage_limits(model: Model) -> None:
    """What opf.py adds: the energy limits and the costs."""

    def initially(m: Model, battery: int) -> float:
        return float(m.storage_initial_mwh[battery])

    model.stored_least_mwh = Param(
        model.STORAGE, default=initially, mutable=True, doc="Least at the period's start [MWh]"
    )
    model.stored_most_mwh = Param(
        model.STORAGE, default=initially, mutable=True, doc="Most at the period's start [MWh]"
    )

    @model.Constraint(model.STORAGE, ["min", "max"], doc="The energy lasts the period [p.u. h]")
    def storage_energy_limits(m: Model, battery: int, side: str) -> Relation:
        if battery in m.BANDED_STORAGE:  # the band sees to it
            return Constraint.Skip
        power = m.base_mva * m.storage_p[battery]
        if side == "min":
            left = stored_after(m, battery, m.stored_least_mwh[battery], power, 0)
            return (left - m.storage_min_mwh[battery]) / m.base_mva >= 0
        held = stored_after(m, battery, m.stored_most_mwh[battery], 0, -power)
        return (held - m.storage_energy_mwh[battery]) / m.base_mva <= 0

    model.PRICED_STORAGE = Set(
        dimen=1,
        initialize=lambda m: [b for b in m.STORAGE if m.storage_cost_per_mwh[b] > 0],
        doc="Batteries whose output has a cost",
    )
    model.storage_given = Var(
        model.PRICED_STORAGE, bounds=(0, None), initialize=0, doc="Output, if positive [p.u.]"
    )

    @model.Constraint(model.PRICED_STORAGE, doc="The cost is on all that the battery gives [p.u.]")
    def storage_cost_pieces(m: Model, battery: int) -> Relation:
        return m.storage_given[battery] >= m.storage_p[battery]

    @model.Expression(doc="Cost of what the batteries give [$/h]")
    def storage_cost(m: Model) -> Term:
        return m.base_mva * sum(m.storage_cost_per_mwh[b] * p for b, p in m.storage_given.items())

    # Stored energy has no price of its own in one period, so without this a battery would always
    # run at the top of its band. With it, the battery leaves its schedule only for want of units.
    model.SCHEDULED_STORAGE = Set(dimen=1, initialize=(), doc="Batteries with a schedule")
    model.storage_scheduled = Param(
        model.SCHEDULED_STORAGE, mutable=True, doc="Output at the forecast [p.u.]"
    )
    model.storage_deviation_price = Param(
        initialize=lambda m: min(1000, value(m.shedding_price) / 2),
        doc="Price of leaving the schedule; it steers a solve, and is no part of `cost` [$/MWh]",
    )
    model.storage_deviation = Var(
        model.SCHEDULED_STORAGE, initialize=0, doc="Distance from the schedule [p.u.]"
    )

    @model.Constraint(model.SCHEDULED_STORAGE, [-1, 1], doc="Either way counts [p.u.]")
    def storage_deviations(m: Model, battery: int, sign: int) -> Relation:
        deviation = m.storage_p[battery] - m.storage_scheduled[battery]
        return m.storage_deviation[battery] >= sign * deviation

    @model.Expression(doc="Added to the cost in a solve [$/h]")
    def storage_deviation_cost(m: Model) -> Term:
        return m.storage_deviation_price * m.base_mva * sum(m.storage_deviation.values())


# Over a day


def add_storage_schedule(model: Model) -> None:
    """Three paths: every period at the low end of its band, at the forecast, and at the high end.

    Every other path stores an energy between the first's and the last's.
    """
    model.PATHS = Set(initialize=PATHS, doc="The battery's output: which end of its band")
    model.BAND_ENDS = Set(initialize=PATHS[::2], doc="The paths but the schedule")
    by_path = model.STORAGE, model.PERIODS, model.PATHS
    model.given = Var(
        *by_path, bounds=lambda m, b, *_: (0, m.storage_power_mw[b]), doc="Discharge [MW]"
    )
    model.taken = Var(
        *by_path, bounds=lambda m, b, *_: (0, m.storage_charge_mw[b]), doc="Charge [MW]"
    )
    model.stored = Var(
        *by_path,
        bounds=lambda m, b, *_: (m.storage_min_mwh[b], m.storage_energy_mwh[b]),
        doc="Energy at the period's end, which no path takes past its limits [MWh]",
    )
    model.charging = Var(model.STORAGE, model.PERIODS, within=Binary, doc="On the lowest path [-]")
    model.charging_on_schedule = Var(
        model.STORAGE, model.PERIODS, within=Binary, doc="The same at the forecast [-]"
    )
    model.final_deficit = Var(model.STORAGE, within=NonNegativeReals, doc="At the end [MWh]")

    def before(m: Model, battery: int, t: int, path: str) -> Term:
        return m.stored[battery, t - 1, path] if t > 1 else m.storage_initial_mwh[battery]

    @model.Expression(*by_path, doc="Net output [MW]")
    def storage_output(m: Model, battery: int, t: int, path: str) -> Term:
        return m.given[battery, t, path] - m.taken[battery, t, path]

    @model.Constraint(*by_path, doc="The energy balance [MWh]")
    def energy_balance(m: Model, battery: int, t: int, path: str) -> Relation:
        given, taken = m.given[battery, t, path], m.taken[battery, t, path]
        after = stored_after(m, battery, before(m, battery, t, path), given, taken)
        return m.stored[battery, t, path] == after

    @model.Constraint(*by_path, doc="The band holds the schedule [MW]")
    def storage_band(m: Model, battery: int, t: int, path: str) -> Relation:
        if path == "scheduled":
            return Constraint.Skip
        beyond = m.storage_output[battery, t, path] - m.storage_output[battery, t, "scheduled"]
        return beyond >= 0 if path == "highest" else beyond <= 0

    # Charging and discharging at once would burn energy. The emptiest path never gains by that.
    @model.Constraint(*by_path, ["give", "take"], doc="One way at a time [MW]")
    def one_way(m: Model, battery: int, t: int, path: str, way: str) -> Relation:
        if path == "highest":
            return Constraint.Skip
        charging = (m.charging if path == "lowest" else m.charging_on_schedule)[battery, t]
        if way == "take":
            return m.taken[battery, t, path] <= m.storage_charge_mw[battery] * charging
        return m.given[battery, t, path] <= m.storage_power_mw[battery] * (1 - charging)

    @model.Constraint(model.STORAGE, doc="The schedule ends with enough [MWh]")
    def final_energy(m: Model, battery: int) -> Relation:
        left = m.stored[battery, m.PERIODS.last(), "scheduled"]
        return left + m.final_deficit[battery] >= m.storage_final_mwh[battery]

    model.emergency_output = Var(
        model.STORAGE,
        model.PERIODS,
        model.BAND_ENDS,
        bounds=lambda m, b, *_: (-m.storage_charge_mw[b], m.storage_power_mw[b]),
        doc="Output that the battery can hold for a period after an outage [MW]",
    )

    @model.Constraint(
        model.STORAGE, model.PERIODS, model.BAND_ENDS, doc="As far as its energy lasts [MWh]"
    )
    def emergency_energy(m: Model, battery: int, t: int, path: str) -> Relation:
        start, power = before(m, battery, t, path), m.emergency_output[battery, t, path]
        if path == "highest":
            return stored_after(m, battery, start, power, 0) >= m.storage_min_mwh[battery]
        return stored_after(m, battery, start, 0, -power) <= m.storage_energy_mwh[battery]

    @model.Expression(model.STORAGE, model.PERIODS, doc="Of the band, and after an outage [MW]")
    def storage_width(m: Model, battery: int, t: int) -> Term:
        outputs = m.storage_output, m.emergency_output
        return sum(x[battery, t, "highest"] - x[battery, t, "lowest"] for x in outputs)
