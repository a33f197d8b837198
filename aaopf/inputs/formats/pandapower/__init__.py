"""Read a pandapower network into MATPOWER's case struct, with each element's identity kept.

pandapower gives only the per-unit values of branches and shunts. Its conversion for an OPF nets
sgens against loads, merges buses and misplaces costs, so the rest comes from the tables.
"""

from pathlib import Path
from typing import Any

from aaopf.inputs.formats.casefile import CaseStruct
from aaopf.inputs.formats.pandapower.case import case_from
from aaopf.inputs.formats.pandapower.frames import Net
from aaopf.inputs.formats.pandapower.library import load_net, reading

__all__ = ["read_net", "read_pandapower"]


def read_pandapower(path: Path) -> CaseStruct:
    """The network in a file that `pandapower.to_json` wrote."""
    with reading(path):
        return case_from(Net(load_net(path), path))


def read_net(net: Any) -> CaseStruct:
    """A network in memory, which is left as it is."""
    path = Path("net")
    with reading(path):
        return case_from(Net(net, path))
