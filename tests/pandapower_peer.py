"""Hand aaopf's dispatch to pandapower's own power flow."""

import copy

import pandapower


def table_and_index(name):
    table, index = name.split(":")[0].split()[:2]
    return table, int(index)


def runpp_at(net, result, gen_names):
    """A copy of the net after `runpp` at the result's dispatch. Slacks find their own power."""
    net, vm = copy.deepcopy(net), result.buses.set_index("bus").vm_pu
    for unit in result.generators.itertuples():
        table, index = table_and_index(gen_names[unit.generator - 1])
        if table in ("ext_grid", "gen"):
            net[table].loc[index, "vm_pu"] = vm[unit.bus]
        if table == "gen":
            net.gen.loc[index, ["p_mw", "scaling"]] = unit.pg_mw, 1.0
        if table in ("sgen", "load", "storage") and is_controllable(net[table].loc[index]):
            sign = 1 if table == "sgen" else -1
            set_point = sign * unit.pg_mw, sign * unit.qg_mvar, 1.0
            net[table].loc[index, ["p_mw", "q_mvar", "scaling"]] = set_point
    pandapower.runpp(net, numba=False, max_iteration=30)
    return net


def is_controllable(row):
    return str(row.get("controllable")) == "True"
