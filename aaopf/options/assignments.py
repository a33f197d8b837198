"""Values by `NAME` or `NAME[INDEX]`, as --set, --vary and a mapping in `data` give them."""

import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from math import isinf, isnan
from numbers import Integral, Real
from typing import Any

EVERY = "*"  # in an index, for every value in that place
Index = tuple[Any, ...]
_TARGET = re.compile(r"\s*([^\W\d]\w*)\s*(?:\[(.+)\])?\s*", re.DOTALL)
_PART = re.compile(r"""\s*(?:"((?:[^"]|"")*)"|'([^']*)'|([^,]*?))\s*(?:,|\Z)""", re.DOTALL)
_ASSIGNMENT = re.compile(r"([^[=]+(?:\[.*?\]\s*)?)=(.*)", re.DOTALL)


def split_assignment(text: str) -> tuple[str, str]:
    if not (found := _ASSIGNMENT.fullmatch(text)):
        raise ValueError(f"{text!r} is not of the form NAME=VALUE or NAME[INDEX]=VALUE")
    return found[1].strip(), found[2].strip()


def split_target(target: Any) -> tuple[str, Index]:
    if not (found := isinstance(target, str) and _TARGET.fullmatch(target)):
        raise ValueError(f"needs NAME or NAME[INDEX], not {reprlib.repr(target)}")
    return found[1], split_list(found[2] or "")


def split_list(text: str) -> Index:
    """The parts between commas. One in quotes is text, whatever it holds."""
    parts, start = [], 0
    while start < len(text) and (found := _PART.match(text, start)):
        double, single, bare = found.groups()
        quoted = single if double is None else double.replace('""', '"')
        parts.append(number_or_text(bare) if quoted is None else quoted)
        start = found.end()
    return tuple(parts)


def target_of(name: str, index: Any) -> str:
    """The inverse of `split_target`. The index may be a single value, or None."""
    parts = index if isinstance(index, tuple) else () if index is None else (index,)
    return f"{name}[{','.join(map(_written, parts))}]" if parts else name


def _written(part: Any) -> str:
    if not isinstance(part, str) or (split_list(part) == (part,) and '"' not in part):
        return str(part)
    return '"' + part.replace('"', '""') + '"'


def number_or_text(text: str) -> Any:
    for kind in (int, float) if "_" not in text else ():  # Python would read 1_2 as twelve
        with suppress(ValueError):
            return kind(text)
    return text


def flattened(given: Mapping[Any, Any]) -> dict[str, Any]:
    """One value for each target. An indexed Param may be given as a mapping or a pandas Series."""
    return dict(pair for target, value in given.items() for pair in _pairs(target, value))


def _pairs(target: Any, value: Any) -> Iterator[tuple[str, Any]]:
    name, index = split_target(target)
    if not hasattr(value, "items"):
        yield target_of(name, index), _value(target, value)
    elif not len(value):
        raise ValueError(f"gives {target} no value")
    else:
        for key, each in value.items():
            parts = (*index, *(key if isinstance(key, tuple) else [key]))
            yield from _pairs(target_of(name, tuple(_value(target, x) for x in parts)), each)


def _value(target: str, value: Any) -> Any:
    """As JSON holds it, so an infinite one is text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and not isnan(value):
        return str(value) if isinf(value) else float(value)
    if isinstance(value, str) and value:
        return value
    if isinstance(value, Iterable) and not isinstance(value, str):  # a Set's members
        members = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [_value(target, member) for member in members]
    raise ValueError(f"must give {target} a number or text, not {reprlib.repr(value)}")
