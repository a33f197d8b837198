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
from aaopf.files import limits
from aaopf.files.text import quoted, read_text
from aaopf.inputs.formats.pandapower.frames import Net

# pandapower imports whatever module its JSON names, so only its data classes are let through.
_DATA_CLASSES = ("pandapowerNet", "DataFrame", "Series", "Index", "RangeIndex", "tuple", "set")
_DATA_MODULES = ("pandapower.auxiliary", "pandas", "pandas.core.frame", "pandas.core.series")
_PASSIVE = ("line", "trafo", "trafo3w", "impedance", "shunt", "ward", "xward")
_RATED, _AFTER_OUTAGE = ("line", "trafo", "trafo3w"), "max_loading_percent_nminus1"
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
    emergency_rating_mva: float = 0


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

    There is a circuit for each row in service of line, trafo, trafo3w (all hv windings, then mv,
    then lv), impedance and xward, in that order.
    """
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, RATE_A, SHIFT, TAP
    from pandapower.pypower.idx_bus import BS, GS

    model = option(net, "trafo_model")
    options = {"trafo_model": model, "check_connectivity": False, "init": "flat", "mode": "opf"}
    ppc = to_ppc(_passive_copy(net), **options)
    bus, branch = ppc["bus"][: len(net.buses)], np.real(ppc["branch"])
    g, g_asym, b_asym, r_asym, x_asym = (
        np.real(ppc.get(f"branch_{name}", np.zeros(len(branch))))
        for name in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    )
    emergency = np.zeros(len(branch))
    if any(_AFTER_OUTAGE in net.tables.get(name, ()) for name in _RATED):
        passive = _passive_copy(net)
        for name in _RATED:
            passive[name]["max_loading_percent"] = passive[name].get(_AFTER_OUTAGE, np.nan)
            passive[name] = passive[name].astype({"max_loading_percent": float})
        emergency = np.real(to_ppc(passive, **options)["branch"][:, RATE_A])
    shunt = (g + 1j * branch[:, BR_B]) / 2
    columns = (
        branch[:, BR_R] + 1j * branch[:, BR_X],
        shunt,
        shunt + (g_asym + 1j * b_asym) / 2,
        branch[:, TAP],
        branch[:, SHIFT],
        np.nan_to_num(branch[:, RATE_A], posinf=0),
        (r_asym == 0) & (x_asym == 0),
        np.nan_to_num(emergency, posinf=0),
    )
    circuits = [Circuit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    to_earth = (bus[:, GS] + 1j * bus[:, BS]) / net.base_mva
    return circuits, dict(zip(net.buses, to_earth.tolist(), strict=True))


def _passive_copy(net: Net) -> Any:
    """The branches and shunts in service. With no switch and a slack at every bus, to_ppc drops,
    merges and reorders nothing."""
    passive: Any = copy.copy(net.tables)
    for name, table in net.tables.items():
        if name in _PASSIVE:
            passive[name] = table.loc[[row.index for row in net.in_service(name)]].copy()
            passive[name]["in_service"] = True
        elif hasattr(table, "columns"):
            passive[name] = (table if "characteristic" in name else table.iloc[:0]).copy()
        elif name.startswith("_"):  # what earlier calculations left
            passive[name] = copy.copy(table)
    passive["sn_mva"] = net.base_mva
    passive["bus"] = net.tables["bus"].assign(in_service=True)
    passive["ext_grid"] = passive["bus"][["in_service"]].assign(
        bus=list(net.buses), vm_pu=1.0, va_degree=0.0, slack_weight=1.0
    )
    return passive
