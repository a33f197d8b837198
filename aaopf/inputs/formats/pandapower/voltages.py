"""The limits and the start of each bus's voltage."""

from typing import NamedTuple

from aaopf.inputs.formats.pandapower.frames import Net
from aaopf.inputs.formats.pandapower.grid import Grid, Node
from aaopf.inputs.formats.pandapower.units import Range, Unit

_NO_LIMITS = (0.0, 2.0)  # p.u., as pandapower reads an empty cell
# For a bus whose voltage only follows others. The floor bars zero, which balances any empty bus.
_FOLLOWS = (0.1, 2.0)
_SAME_SET_POINT = 1e-5  # p.u., within which runpp takes two set points for one


class Voltage(NamedTuple):
    start: float
    low: float
    high: float


def voltages(net: Net, grid: Grid, units: list[Unit]) -> dict[Node, Voltage]:
    """A set point overrides the limits of its bus, and of those fused to it."""
    units = [unit for unit in units if unit.element.in_service]
    limits: dict[Node, Range] = {bus.key: _FOLLOWS for bus in grid.inner}
    limits |= {n: bus.limits("vm_pu", *_NO_LIMITS) for n, bus in net.buses.items() if n in grid}
    starts: dict[Node, float] = {}
    for unit in units:
        if unit.element.table in ("ext_grid", "gen"):
            starts[grid.fused_to[unit.node]] = unit.element.number("vm_pu", 1)
        if unit.element.table == "gen" and not unit.holds:
            limits[unit.node] = _within_both(unit, limits[unit.node])
    held = _set_points(grid, units)
    if not any(limits[bus] != _NO_LIMITS for bus in net.buses if bus in grid):
        net.warnings.append("no bus has min_vm_pu or max_vm_pu, so voltages may be 0 to 2 p.u.")
    result = {}
    for node, group in grid.fused_to.items():
        if group in held:
            bus, vm = held[group]
            result[node] = Voltage(vm, *((vm, vm) if node == bus else _FOLLOWS))
        else:
            result[node] = Voltage(starts.get(group, 1), *limits[node])
    return result


def _within_both(gen: Unit, bus_limits: Range) -> Range:
    own = gen.element.limits("vm_pu", *_NO_LIMITS)
    low, high = max(own[0], bus_limits[0]), min(own[1], bus_limits[1])
    if low > high:
        raise gen.element.error(f"its voltage limits lie outside those of bus {gen.node}")
    return low, high


def _set_points(grid: Grid, units: list[Unit]) -> dict[Node, tuple[Node, float]]:
    """One for each set of fused buses: a second would bar reactive power from their switch."""
    held: dict[Node, tuple[Node, float]] = {}
    first: dict[Node, Unit] = {}
    for unit in units:
        if unit.holds:
            bus, vm = unit.holds
            group = grid.fused_to[bus]
            other, (_, other_vm) = first.setdefault(group, unit), held.setdefault(group, unit.holds)
            if abs(vm - other_vm) > _SAME_SET_POINT:
                raise unit.element.error(
                    f"it holds bus {bus} at {vm:g} p.u., but {other.element} at {other_vm:g}"
                )
    return held
