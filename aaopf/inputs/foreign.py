"""Read pandapower and PSS/E files, through their libraries, into MATPOWER's case struct."""

import importlib
import io
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aaopf.errors import InputError, silenced
from aaopf.inputs import limits
from aaopf.inputs.casefile import CaseStruct, struct_from_text
from aaopf.inputs.text import quoted, read_text

# pandapower imports whatever module its JSON names, so only its data classes are let through.
_DATA_CLASSES = ("pandapowerNet", "DataFrame", "Series", "Index", "RangeIndex", "tuple", "set")
_DATA_MODULES = ("pandapower.auxiliary", "pandas", "pandas.core.frame", "pandas.core.series")
_NOT_MODELLED = ("dcline", "tcsc", "svc", "ssc", "vsc")


def read_psse(path: Path) -> CaseStruct:
    text = read_text(path, limits.CASE_BYTES)
    with _library("powerio", path, "PSS/E") as powerio:
        module = powerio.parse(io.StringIO(text), name=path.name)
        converted = powerio.emit(module, "matpower")
    notes = [
        note.message
        for note in (*module.diagnostics, *converted.diagnostics)
        if str(note.severity).lower().endswith(("warning", "error"))
    ]
    case = struct_from_text(converted.text, path)
    return replace(case, row_lines={}, warnings=list(dict.fromkeys(notes)))


def read_pandapower(path: Path) -> CaseStruct:
    text = read_text(path, limits.CASE_BYTES)
    with _library("pandapower", path, "pandapower") as pandapower:
        document = json.loads(text)
        if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
            raise InputError(f"{path}: this JSON file is not a pandapower network")
        _refuse_code(document, path)
        net = pandapower.from_json_string(text, convert=True)
        has_costs = bool(len(net.poly_cost) or len(net.pwl_cost))
        notes = [
            f"the model leaves out `{name}`" for name in _NOT_MODELLED if len(net.get(name, ()))
        ]
        to_ppc = importlib.import_module("pandapower.converter.pypower").to_ppc
        ppc = to_ppc(net, calculate_voltage_angles=True, init="flat", mode="opf")
    fields = {
        name: np.array(np.real(ppc[name]), float, ndmin=2) for name in ("bus", "gen", "branch")
    }
    notes += _fold_in_iron_losses(fields, ppc)
    _number_buses(fields, net)
    fields["gen"] = fields["gen"][:, :10]
    if has_costs:
        fields["gencost"] = np.array(ppc["gencost"], float)
    fields["baseMVA"] = np.array([[float(ppc["baseMVA"])]])
    return CaseStruct(path, fields, {}, notes, flow_limit="current")  # as pandapower's own OPF


def _fold_in_iron_losses(fields: dict[str, Any], ppc: Any) -> list[str]:
    """MATPOWER's branches have no shunt conductance, so it goes to the buses at their ends."""
    if "branch_g" in ppc:
        bus, branch = fields["bus"], fields["branch"]
        half = np.real(ppc["branch_g"]) * branch[:, 10] * ppc["baseMVA"] / 2
        tap = np.where(branch[:, 8] == 0, 1, branch[:, 8])
        np.add.at(bus[:, 4], branch[:, 0].astype(int), half / tap**2)
        np.add.at(bus[:, 4], branch[:, 1].astype(int), half)
    lopsided = any(key.startswith("branch_") and key.endswith("_asym") for key in ppc)
    return ["the model leaves out the asymmetry of branches"] if lopsided else []


def _number_buses(fields: dict[str, Any], net: Any) -> None:
    """Give buses their pandapower index. Auxiliary buses follow the highest."""
    numbers = net.bus.index.max() + 1 + np.arange(len(fields["bus"]))
    place = net._pd2ppc_lookups["bus"]
    for index in sorted(net.bus.index, reverse=True):  # fused buses take the lowest index
        if 0 <= place[index] < len(numbers):
            numbers[place[index]] = index
    for matrix, column in (("bus", 0), ("gen", 0), ("branch", 0), ("branch", 1)):
        fields[matrix][:, column] = numbers[fields[matrix][:, column].astype(int)]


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


@contextmanager
def _library(name: str, path: Path, kind: str) -> Iterator[Any]:
    try:
        with silenced(name), warnings.catch_warnings(action="ignore"):
            yield importlib.import_module(name)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{path}: reading {kind} files needs the `formats` extra. "
            'Run `pip install ".[formats]"` in the aaopf folder.'
        ) from error
    except Exception as error:  # each library has its own kinds
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path}: {name} cannot read it: {cause}") from error
