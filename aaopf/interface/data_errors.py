"""Trace a failure to build a model back to the value in a data file that caused it."""

import re
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

from pyomo.core import Any as Anything
from pyomo.core import Component, Param

from aaopf.errors import InputError
from aaopf.files.text import quoted
from aaopf.study.blocks import Key, Origin


def data_error(error: Exception, origin: Origin) -> InputError | None:
    """None if no value of the data is to blame."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for known in (frame.f_locals for frame in frames if frame.f_code.co_name == "construct"):
        param: Any = known.get("self")
        is_given = isinstance(param, Param) and param.local_name in origin.lines and "key" in known
        if is_given and (cause := _why_refused(param, known["key"], known["val"])):
            return _at(origin, param.local_name, known["key"], cause)
    # As in "unsupported operand type(s) for +: 'int' and 'str'".
    return _text_for_a_number(frames, origin) if re.search(r"\bstr(ing)?\b", str(error)) else None


def _text_for_a_number(frames: list[FrameType], origin: Origin) -> InputError | None:
    """A Param with no domain may hold names, so the failing code must have used it or its text."""
    held = (value for frame in reversed(frames) for value in frame.f_locals.values())
    models = (each.model() for each in held if isinstance(each, Component))
    model = next((each for each in models if each is not None), None)
    if model is None:
        return None
    rules = (frame for frame in frames if frame.f_globals.get("model") is not None)
    used = {name for frame in rules for name in _names(frame.f_code)}
    last = {value for value in frames[-1].f_locals.values() if isinstance(value, str)}
    texts = [found for name in origin.lines for found in _first_text(model.component(name))]
    texts = [(name, key, text) for name, key, text in texts if name in used or text in last]
    for name, key, text in texts:
        if len(texts) == 1 or _has_numbers(model.component(name)):
            cause = f"{_entry(name, key)} is {quoted(text)}, but the model needs a number there"
            return _at(origin, name, key, cause)
    return None


def _why_refused(param: Any, key: Key, value: object) -> str | None:
    name, index = param.local_name, param.index_set()
    if key not in index:
        parts = key if isinstance(key, tuple) else (key,)
        sets = list(index.subsets())
        if len(sets) != len(parts):
            parts, sets = (key,), [index]
        part, members = next((p, s) for p, s in zip(parts, sets, strict=True) if p not in s)
        hint = ". Remove its quotes." * (isinstance(part, str) and part in map(str, members))
        return f"{quoted(part)} is not valid for {name}: it is not in {members.name}{hint}"
    if value not in param.domain:
        return f"{_entry(name, key)} is {quoted(value)}, but must be in {param.domain.name}"
    return None


def _first_text(param: Any) -> Iterator[tuple[str, Key, str]]:
    """The first text in a Param that is not declared `within=Any`, or its default."""
    if isinstance(param, Param) and param.is_constructed() and param.domain is not Anything:
        values = [*param.extract_values_sparse().items(), (None, param.default())]
        yield from [(param.local_name, k, v) for k, v in values if isinstance(v, str)][:1]


def _has_numbers(param: Any) -> bool:
    return not all(isinstance(value, str) for value in param.extract_values_sparse().values())


def _names(code: Any) -> Iterator[str]:
    yield from code.co_names
    for inner in (each for each in code.co_consts if hasattr(each, "co_names")):
        yield from _names(inner)


def _entry(name: str, key: Key) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return name if key is None else f"{name}[{', '.join(map(str, parts))}]"


def _at(origin: Origin, name: str, key: Key, cause: str) -> InputError:
    lines = origin.lines[name]
    line = lines.get(None if key is None else str(key)) or lines.get(None)
    return InputError.at(origin.paths.get(name, origin.path), line, cause)
