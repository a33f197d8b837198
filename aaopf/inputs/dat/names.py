"""Whose a Param or a Set is: the study's own data, what a study works out, or the user's."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Literal

from pyomo.core import Param, Set

from aaopf.interface.models import STAGES, Models
from aaopf.study import FORMAT, SETTINGS, TABLES, Study

SCALARS = ("format", "base_mva", "flow_limit", "REFERENCE_BUSES")
OWN = {
    *(*SCALARS, *SETTINGS),
    *(name for kind in TABLES.values() for name in (kind.SET, *kind.names())),
}
_TUNING = ("tolerance", "tie_break_price")  # of the bundled models, and left to the user
# The Params and Sets that the bundled models of each earlier format were the first to declare.
_DECLARED_SINCE = {
    1: """
    angle_max_deg angle_min_deg b_shunt base_mva BRANCHES BUSES CASE_GENERATORS centre charging
    cost_centre cost_coefficient COST_SEGMENTS cost_slope COST_TERMS cost_truncation e_centre
    e_slope ENDS ENDS_AT f_centre f_slope flow_limit FLOWS forecast format FORMS from_bus fuel
    g_shunt gen_bus GENERATORS GENERATORS_AT half_width highest ISOLATED_BUSES lowest magnification
    noise p_demand p_isolated p_max p_min P_MISMATCHES P_OUTPUTS p_start perturbation perturbed
    pg_centre pg_slope PIECEWISE q_demand q_isolated q_max q_min Q_MISMATCHES Q_OUTPUTS q_start
    qg_centre qg_slope rating reactance REFERENCE_BUSES resistance RESULTS segment_intercept
    segment_slope shift shift_deg slope source_bus source_generator source_kind source_name
    source_p_max_mw source_p_min_mw source_q_max_mvar source_q_min_mvar source_q_per_p SOURCES
    SOURCES_AT step SYMBOLS tap to_bus tolerance truncation v_max v_min va_start_deg vm_start
    VOLTAGES
    """,
    2: """
    branch_name budget BUDGETED bus_area bus_name committed CONVERTERS_AT copies cost_degree
    cost_remainder cost_taylor CURTAILABLE CUTS dc_from_bus DC_LINES dc_loss_fixed dc_loss_share
    dc_name dc_p_max dc_p_min dc_q_from_max dc_q_from_min dc_q_to_max dc_q_to_min dc_to_bus
    demand_mw dispatchable FORECAST_CUTS forecast_need gen_name group_fall group_max_mw group_min_mw
    group_name group_parent group_rise group_weight GROUPS highest_mw imbalance_price in_service
    initial_h lowest_mw min_down_h min_up_h most_losses_mw must_run noise_max noise_min on_worth
    p_max_mw p_min_mw p_scheduled p_weight period_h PERIODS piece_no_load piece_slope PIECES
    ramp_mw_per_min RANGE_CUTS range_need responding response_minutes SHEDDING_BUSES shedding_price
    shortfall_price shutdown_cost SLOW_UNITS source_area source_capacity_mw source_curtailable
    source_forecast_mw source_group source_symbol SOURCE_UNITS SOURCE_UNITS_AT SOURCES_OF SPANS
    startup_cost state_centre state_slope STATES SUPPLIES supply_bus supply_mw supply_price
    supply_weight symbol_of tie_break_price time UNCERTAIN_AREAS UNITS
    """,
}


class Names:
    """A copy of the models may have taken a name for itself that a later format came to use."""

    def __init__(self, models: Models) -> None:
        self._models = models

    def owner(self, name: str) -> Literal["case", "study", "user"]:
        if name in _TUNING or self.is_taken(name):
            return "user"
        if name in OWN:
            return "case"
        if name in self._released and self._models.model_with(name) is not None:
            return "study"
        return "user" if _bundled().model_with(name) is None else "study"

    def is_taken(self, name: str) -> bool:
        """Whether an older copy declares the name, although the models of its format did not."""
        released = self._released
        is_new = bool(released) and name not in released
        return is_new and self._models.model_with(name) is not None

    def model_with(self, name: str) -> Any:
        """Models copied from an earlier release do not declare all that a study holds today."""
        model = self._models.model_with(name)
        return _bundled().model_with(name) if model is None and name in OWN else model

    def declared(self) -> list[str]:
        """Every Param and Set that can be given a value, the user's last."""
        files = self._models.files
        stages = [stage for stage in (*STAGES, "commitment") if f"{stage}.py" in files]
        models = map(self._models.declarations, stages)
        found = {each.local_name for m in models for each in m.component_objects((Param, Set))}
        return sorted(found | OWN, key=lambda name: (self.owner(name) == "user", name))

    def users(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.owner(name) == "user"]

    @cached_property
    def _released(self) -> set[str]:
        """The names in the copy's own format, or none if that is today's."""
        stated = self._models.declarations("opf").component("format")
        known = [k for k in range(1, FORMAT + 1) if stated is not None and k in stated.domain]
        if (newest := max(known, default=1)) == FORMAT:
            return set()
        return {name for k in range(1, newest + 1) for name in _DECLARED_SINCE[k].split()}


def without_taken_columns(study: Study, models: Models) -> Study:
    """Keep the case's values from the Params that an older copy declares for its own ends."""
    names, tables = Names(models), dict[str, Any]()
    for table in TABLES:
        columns = getattr(study, table)
        used = columns.table().columns.keys() & columns.optional()
        tables[table] = replace(columns, **dict.fromkeys(filter(names.is_taken, used), ()))
    return replace(study, **tables)


@cache
def _bundled() -> Models:
    return Models.read()
