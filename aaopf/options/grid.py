"""The runs of a sweep: every combination of the values of --vary."""

import json
from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from typing import Any

from aaopf.errors import InputError
from aaopf.options import checked, flag, values
from aaopf.options.assignments import flattened, number_or_text, split_target, target_of
from aaopf.options.keywords import FIELDS

Point = dict[str, Any]  # a value for each varied name
_MOST_RUNS = 10_000
_OF_THE_MACHINE = ("workers", "scheduler", "solver_log")
_OF_A_DAY = {"commit": values.switch, "day": values.moment, "coverage": values.share}
_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def is_option(name: str) -> bool:
    """Otherwise it is a Param."""
    return name in FIELDS or name in _OF_A_DAY


def read_vary(vary: Any) -> dict[str, list[Any]]:
    """Each name in its one spelling, with its values checked as far as no study is needed."""
    if not (isinstance(vary, Mapping) and vary):
        raise InputError("a sweep needs --vary NAME=V1,V2,... In Python, vary={NAME: [V1, V2]}.")
    found: dict[str, list[Any]] = {}
    for given, listed in vary.items():
        name = _name(given)
        if name in found:
            raise InputError(f"--vary {name} is given twice. List its values together.")
        if isinstance(listed, str | Mapping) or not isinstance(listed, Iterable):
            raise InputError(f"--vary {name} needs a list of values, not {listed!r}")
        found[name] = [_value(name, each) for each in listed]
        labels = _labels(found[name])
        if not labels:
            raise InputError(f"--vary {name} has no values. Give them as {name}=V1,V2,...")
        if twice := [each for k, each in enumerate(labels) if each in labels[:k]]:
            raise InputError(f"--vary {name} has the value {twice[0]} twice")
    if (count := prod(map(len, found.values()))) > _MOST_RUNS:
        raise InputError(f"--vary makes {count} runs, and a sweep takes at most {_MOST_RUNS}")
    return found


def points(vary: Mapping[str, list[Any]]) -> list[Point]:
    """The last name changes fastest."""
    return [dict(zip(vary, each, strict=True)) for each in product(*vary.values())]


def labelled(vary: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """Each value as a cell of a table."""
    return {name: _labels(listed) for name, listed in vary.items()}


def _labels(listed: list[Any]) -> list[Any]:
    return [_label(value, place) for place, value in enumerate(listed, 1)]


def _label(value: Any, place: int) -> Any:
    if values.is_frame(value):
        return f"DataFrame {place}"
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return " ".join(str(_label(each, place)) for each in value) or "none"
    described = values.described(value)
    return json.dumps(described, default=str) if isinstance(described, dict | list) else described


def with_point(arguments: Mapping[str, Any], point: Point) -> dict[str, Any]:
    """The keywords of one run. Its Params and its `data` come after the sweep's own `data`."""
    params = {name: value for name, value in point.items() if not is_option(name)}
    data = [*arguments["data"], *(point.get("data") or ()), *[params] * bool(params)]
    return {**arguments, **{k: v for k, v in point.items() if is_option(k)}, "data": data}


def _name(given: Any) -> str:
    plain = given.strip().lstrip("-").replace("-", "_") if isinstance(given, str) else ""
    if plain in _OF_THE_MACHINE:
        raise InputError(f"--vary {given}: {flag(plain)} changes no result")
    return plain if is_option(plain) else target_of(*checked("vary", given, split_target))


def _value(name: str, given: Any) -> Any:
    try:
        if not is_option(name):
            number = number_or_text(given) if isinstance(given, str) else given
            return flattened({name: [number]})[name][0]
        read = _OF_A_DAY.get(name) or FIELDS[name].metadata["read"]
        if read is values.switch:
            return read(_WORDS.get(str(given).lower(), given))
        return (
            None if given is None or (isinstance(given, str) and given == "none") else read(given)
        )
    except ValueError as error:
        raise InputError(f"--vary {name} {error}") from None
