"""Tell the user where the model and `runpp` part ways."""

from aaopf.inputs.formats.pandapower.frames import Net, listed
from aaopf.inputs.formats.pandapower.grid import Grid
from aaopf.inputs.formats.pandapower.units import CONSUMERS, injection

_CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_OTHER_PHYSICS = {  # options of runpp that change the flows, and their defaults
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "tdpf": False,
    "trafo3w_losses": "hv",
}


def note_differences(net: Net, grid: Grid) -> None:
    _note_unsupplied(net, grid)
    net.omit("a converter, with the DC grid behind it", net.in_service(*_CONVERTERS))
    controlled = (row for row in net.in_service("tcsc") if row.flag("controllable"))
    net.omit("a series capacitor that controls its flow", controlled)
    uncontrolled = (row for row in net.in_service("ssc") if not row.flag("controllable"))
    net.omit("a STATCOM with a fixed internal voltage", uncontrolled)

    dependent = (
        load
        for load in net.in_service("load")
        if any(load.number(name, 0) for name in load.cells if str(name).startswith("const_"))
    )
    net.warn("voltage-dependent load is taken as constant power, at {}", dependent)
    unbalanced = net.in_service("asymmetric_load", "asymmetric_sgen")
    net.warn("the three phases of {} are summed, as in runpp", unbalanced)
    curved = (row for row in net.in_service("gen", "sgen") if row.flag("reactive_capability_curve"))
    net.warn("the capability curve of {} is left out; min_q_mvar and max_q_mvar hold", curved)
    net.warn("{} is not run: taps and set points stay as they are", net.in_service("controller"))
    unrated = (
        branch.element
        for branch in grid.branches
        if branch.element.table.startswith(("line", "trafo")) and not branch.circuit.rating_mva
    )
    net.warn("without a max_loading_percent, the flow is unlimited in {}", unrated)
    for name, value in net.tables.get("user_pf_options", {}).items():
        if value not in (_OTHER_PHYSICS.get(name, value), "auto"):
            net.warnings.append(f"`{name}` in user_pf_options is not followed")


def _note_unsupplied(net: Net, grid: Grid) -> None:
    for what, tables in (("load", CONSUMERS), ("generation", ("gen", "sgen", "asymmetric_sgen"))):
        cut_off = [row for row in net.in_service(*tables) if net.bus_of(row) not in grid]
        if cut_off:
            total = abs(sum(injection(row).real for row in cut_off))
            net.warnings.append(
                f"{total:g} MW of {what} is not connected to a slack and is left out, as in runpp: "
                f"{listed(cut_off)}. Look for an open switch, or a branch or bus out of service"
            )
