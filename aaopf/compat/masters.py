"""Give a commitment.py of release 0.2 or 0.3 today's cuts and base points, and keep its edits."""

from runpy import run_path
from typing import Any

from pyomo.environ import BuildAction, Expression, Objective, Set, Var

from aaopf import bundle
from aaopf.interface import commitment as names

Model = Any

# The parts of cuts.py that these releases had in commitment.py itself.
_CUTS_0_2 = (
    "CUTS", "on_worth", "p_weight", "supply_weight", "FORECAST_CUTS", "forecast_need",
    "RANGE_CUTS", "range_need", "forecast_cuts", "range_cuts",
)  # fmt: skip
_CUTS_0_3 = "high_weight", "low_weight", "storage_weight", "emergency_weight", "other_weight"
# Release 0.2 had none of these, so a component of such a name is the user's own.
_SINCE_0_3 = (
    "start_h", "enforce_ramps", "initial_mw", "shutdown_cost", "given_on", "can_run", "can_stop",
    "period_p_min_mw", "period_p_max_mw", "period_slope", "period_no_load", "period_supply_price",
    "NONCONVEX_UNITS", "piece_from_mw", "piece_to_mw", "piece_output", "STORAGE", "storage_name",
    "band_up", "band_down", "given", "taken", "charging", "other_cost", "first_ramp_excess",
    "final_deficit", "start_cost", "stop_cost", "width_price",
)  # fmt: skip
_SINCE_0_4 = (
    "sustained_mw_per_min", "response_mw", "locked_on", "missed_reserve_price", "requirement_name",
    names.RESERVE, names.RESERVE_COST, names.RESERVE_MISSED_MW, names.CHARGING_ON_SCHEDULE,
)  # fmt: skip


def upgraded(model: Model) -> Model:
    """The abstract model, with all of today's interface that the planner cannot do without."""
    if model.component(names.OUTAGE_CUTS) is not None or model.component("range_cuts") is None:
        return model
    is_0_2 = model.component(names.LEAST_OTHER_COST) is None
    for name in (*_CUTS_0_2, *_CUTS_0_3 * (not is_0_2)):
        model.del_component(name)
    model.users_own = {*_SINCE_0_4, *_SINCE_0_3 * is_0_2}
    if is_0_2:
        _add_stand_ins(model)
    base_points, cuts = (run_path(str(bundle.MODELS / f"{x}.py")) for x in ("base_points", "cuts"))
    for add in ("add_source_units", "add_loss_estimates"):
        base_points[add](model)
    base_points["add_emergency_reach"](model, _reach)
    cuts["add_cuts"](model)
    model.dispatch_estimate = Expression(rule=lambda m: m.operating_cost - _switching(m, is_0_2))
    steering = base_points["steering"]
    model.base_point_terms = Expression(rule=lambda m: steering(m, _reach))
    model.todays_terms = BuildAction(rule=_add_to_objective)
    return model


def _add_stand_ins(model: Model) -> None:
    """Release 0.2 had no bands, batteries or other costs, so no cut weighs them."""
    for name in ("BANDED_UNITS", "STORAGE", "PATHS", "BAND_ENDS"):
        if model.component(name) is None:
            model.add_component(name, Set(dimen=1, initialize=()))
    if model.component("other_cost") is None:
        model.other_cost = Var(model.PERIODS, bounds=(0, 0))


def _reach(m: Model, unit: int) -> float:
    return float(m.ramp_mw_per_min[unit] * m.response_minutes)


def _switching(m: Model, is_0_2: bool) -> Any:
    if is_0_2:
        return sum(m.startup_cost[unit] * start for (unit, _), start in m.start.items())
    return m.start_cost + m.stop_cost


def _add_to_objective(m: Model) -> None:
    for objective in m.component_data_objects(Objective, active=True):
        objective.expr += int(objective.sense) * (m.outage_penalty + m.base_point_terms)
