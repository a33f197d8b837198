"""The names that each earlier release's models declared."""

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
    3: """
    b_shunt_max b_shunt_min BAND_ENDS band_high band_low BANDED_STORAGE BANDED_UNITS branch_on
    bus_on can_run can_stop circuit curve_p1 curve_p2 curve_q1_max curve_q1_min curve_q2_max
    curve_q2_min dc_circuit dc_on EMERGENCY_CURTAILABLE emergency_rating emergency_voltage
    emergency_weight enforce_ramps EXPORTING_BUSES given_on high_weight holds_angle initial_mw
    least_other_cost low_weight machine_id NONCONVEX_PIECES NONCONVEX_UNITS other_weight outage
    OUTAGE_BRANCHES OUTAGE_BUSES OUTAGE_DC_LINES outage_element outage_kind outage_label OUTAGE_ROWS
    OUTAGE_SOURCES PATHS period_no_load period_p_max_mw period_p_min_mw period_slope
    period_supply_price piece_from_mw piece_to_mw PRICED_STORAGE rating_b rating_c SCHEDULED_STORAGE
    source_on SPARE_REFERENCES start_h STORAGE STORAGE_AT storage_bus storage_charge_mw
    storage_cost_per_mwh storage_deviation_price storage_efficiency_pct storage_energy_mwh
    storage_final_mwh storage_high storage_initial_mwh storage_low storage_min_mwh storage_name
    storage_power_mw storage_q_max_mvar storage_q_min_mvar storage_scheduled storage_weight
    stored_least_mwh stored_most_mwh switch_shunts SWITCHED_SHUNTS width_price
    """,
}


def released(format: int) -> set[str]:
    return {name for k in range(1, format + 1) for name in _DECLARED_SINCE[k].split()}
