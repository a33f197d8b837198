"""All that is asked of pandapower itself: to load a file, and to put equipment in per unit."""

import copy
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aaopf.errors import InputError, silenced
from aaopf.inputs import limits
from aaopf.inputs.pandapower.tables import Net
from aaopf.inputs.text import quoted, read_text

# pandapower imports whatever module its JSON names, so only its data classes are let through.
_DATA_CLASSES = ("pandapowerNet", "DataFrame", "Series", "Index", "RangeIndex", "tuple", "set")
_DATA_MODULES = ("pandapower.auxiliary", "pandas", "pandas.core.frame", "pandas.core.series")
_PASSIVE = ("bus", "line", "trafo", "trafo3w", "impedance", "shunt", "ward", "xward")
_DEFAULT_OPTIONS = {"trafo_model": "t", "switch_rx_ratio": 2}  # those of runpp


class Circuit(NamedTuple):
    """A branch as a pi section in per unit, behind an ideal transformer at its first end."""

    series: complex
    shunt_from: complex = 0
    shunt_to: complex = 0
    tap: float = 1
    shift_deg: float = 0
    rating_mva: float = 0  # 0 for none
    is_reciprocal: bool = True


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        with silenced("pandapower"), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{path}: reading pandapower files needs the `formats` extra. "
            'Run `pip install ".[formats]"` in the aaopf folder.'
        ) from error
    except Exception as error:  # pandapower and pandas raise many kinds on a damaged network
        cause = f"{error} is missing" if type(error) is KeyError else " ".join(str(error).split())
        raise InputError(f"{path}: pandapower cannot read it: {cause[:300]}") from error


def load_net(path: Path) -> Any:
    text = read_text(path, limits.CASE_BYTES)
    import pandapower

    document = json.loads(text)
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise InputError(f"{path}: this JSON file is not a pandapower network")
    _refuse_code(document, path)
    return pandapower.from_json_string(text, convert=True)


def _refuse_code(value: Any, path: Path) -> None:
    if isinstance(value, dict):
        if "_module" in value:
            module, kind, content = value["_module"], value.get("_class"), value.get("_object")
            is_data = module in (*_DATA_MODULES, "builtins") and kind in _DATA_CLASSES
            is_number = module == "numpy" and str(kind).startswith(
                ("int", "float", "bool", "array")
            )
            if not (is_data or is_number):
                raise InputError(
                    f"{path}: it holds an object of {quoted(f'{module}.{kind}')}, which loading "
                    "would run. Save the network without controllers and other objects."
                )
            if isinstance(content, str) and is_data:  # pandas would take other text for a path
                _refuse_code(json.loads(content), path)
        value = list(value.values())
    for inner in value if isinstance(value, list) else ():
        _refuse_code(inner, path)


def option(net: Net, name: str) -> Any:
    return net.tables.get("user_pf_options", {}).get(name, _DEFAULT_OPTIONS[name])


def per_unit(net: Net) -> tuple[list[Circuit], dict[int, complex]]:
    """The circuits, and the admittance to earth at each bus.

    There is a circuit for every row, in service or not, of line, trafo, trafo3w (all hv windings,
    then mv, then lv), impedance and xward, in that order.
    """
    from pandapower import create_ext_grid
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower import idx_brch as br
    from pandapower.pypower.idx_bus import BS, GS

    passive = _passive_copy(net)
    create_ext_grid(passive, passive.bus.index[0])  # to_ppc insists on one
    model = option(net, "trafo_model")
    to_ppc(passive, trafo_model=model, check_connectivity=False, init="flat", mode="opf")
    # What to_ppc returns lacks the rows out of service, so its rows cannot be told apart.
    bus, branch = passive._ppc["bus"], np.real(passive._ppc["branch"]).T
    shunt = (branch[br.BR_G] + 1j * branch[br.BR_B]) / 2
    columns = (
        branch[br.BR_R] + 1j * branch[br.BR_X],
        shunt,
        shunt + (branch[br.BR_G_ASYM] + 1j * branch[br.BR_B_ASYM]) / 2,
        branch[br.TAP],
        branch[br.SHIFT],
        np.nan_to_num(branch[br.RATE_A], posinf=0),
        (branch[br.BR_R_ASYM] == 0) & (branch[br.BR_X_ASYM] == 0),
    )
    circuits = [Circuit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    to_earth, row_of = (bus[:, GS] + 1j * bus[:, BS]) / net.base_mva, passive._pd2ppc_lookups["bus"]
    return circuits, {index: complex(to_earth[row_of[index]]) for index in net.buses}


def _passive_copy(net: Net) -> Any:
    """The branches and shunts alone, with no switch and every bus in service."""
    passive: Any = copy.copy(net.tables)
    for name, table in net.tables.items():
        if hasattr(table, "columns"):
            is_kept = name in _PASSIVE or "characteristic" in name
            passive[name] = (table if is_kept else table.iloc[:0]).copy()
        elif name.startswith("_"):  # what earlier calculations left
            passive[name] = copy.copy(table)
    passive.bus["in_service"] = True
    return passive
