"""A .gms file, with a scalar symbol for each index of each Var and Constraint."""

import re
from collections.abc import Iterator
from math import inf
from typing import Any

from pyomo.core import Constraint, Objective, Var

from aaopf.errors import ComponentError
from aaopf.inputs.gams_names import MODEL, OBJECTIVE, GamsNames, scalar_names
from aaopf.outputs.gams.expressions import Printer, Sum, number

_LONGEST_TEXT = 250  # bytes; GAMS keeps 255
_WIDTH = 2000  # GAMS reads lines of up to 80,000 characters
_SPACE = re.compile(rf"(.{{{_WIDTH},}}?) (?=[-+] )")
_ROUNDING = 1e-9


def description(component: Any, index: Any = None) -> str:
    """Its `doc`, as one line that GAMS takes for nothing but text."""
    text = component.doc or component.local_name
    if index is not None:
        text += f" for {', '.join(map(str, index if isinstance(index, tuple) else [index]))}"
    return one_line(text.replace("%", " pct").replace(";", ",").replace('"', "'"))


def one_line(text: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return " ".join(printable.split()).encode()[:_LONGEST_TEXT].decode(errors="ignore")


def gms_lines(instance: Any, stem: str) -> Iterator[str]:
    """The model starts from the instance's values, and writes its solution to STEM_solution.gdx."""
    names = scalar_names(instance)
    printer, sides = Printer(names.__getitem__), GamsNames(names.values())
    objective = next(instance.component_data_objects(Objective, active=True))
    equations = {names[objective]: (objective, f"{OBJECTIVE} =e= {_printed(printer, objective)}")}
    for row in instance.component_data_objects(Constraint, active=True):
        for side, text in _relations(row, _printed(printer, row)):
            equations[sides.new(names[row] + side) if side else names[row]] = row, text
    used = {word for _, text in equations.values() for word in re.findall(r"\w+", text)}
    variables = {names[x]: x for x in instance.component_data_objects(Var) if names[x] in used}

    yield f"* The model {stem}.py, written by aaopf. x_2_ stands for x[2].\n"
    yield "$offlisting\n$offdigit\n"
    yield from _declarations("EQUATIONS", {name: row for name, (row, _) in equations.items()})
    for kind in ("VARIABLES", "BINARY VARIABLES", "INTEGER VARIABLES"):
        declared = {name: x for name, x in variables.items() if _kind(x) == kind}
        yield from _declarations(
            kind, declared | {OBJECTIVE: objective} if " " not in kind else declared
        )
    yield "\n"
    for name, (_, text) in equations.items():
        yield _SPACE.sub("\\1\n    ", f"{name}.. {text} ;") + "\n"
    yield "\n"
    for name, variable in variables.items():
        yield from (f"{name}.{key} = {number(x)};\n" for key, x in _attributes(variable).items())
    kind = "lp" if printer.is_linear else "nlp" if printer.is_smooth else "dnlp"
    if not all(each.is_continuous() for each in variables.values()):
        kind = "mip" if printer.is_linear else "minlp"
    sense = "minimizing" if objective.is_minimizing() else "maximizing"
    yield (
        f'\nMODEL {MODEL} "{stem}.py" /all/ ;\noption limrow=0;\noption limcol=0;\n'
        f"option solprint=on;\nSOLVE {MODEL} USING {kind} {sense} {OBJECTIVE};\n\n"
        f"display {OBJECTIVE}.l, {MODEL}.modelstat, {MODEL}.solvestat;\n"
        f'execute_unload "{stem}_solution.gdx";\n'
    )


def _printed(printer: Printer, row: Any) -> Sum:
    try:
        return printer(row.body if row.ctype is Constraint else row.expr)
    except ValueError as error:
        raise ComponentError(row, str(error)) from None


def _relations(row: Any, body: Sum) -> Iterator[tuple[str, str]]:
    """A range takes two equations. One with no variable is left out, unless it fails."""
    ends = {"": ("e", row.ub)} if row.equality else {"_lo": ("g", row.lb), "_hi": ("l", row.ub)}
    for side, (sense, limit) in ends.items():
        if limit is None:
            continue
        room = limit - body.constant
        if body.terms or {"e": abs(room), "g": room, "l": -room}[sense] > _ROUNDING:
            yield side, f"{Sum(0, body.terms)} ={sense}= {number(room)}"


def _kind(variable: Any) -> str:
    if variable.is_continuous():
        return "VARIABLES"
    return "BINARY VARIABLES" if variable.is_binary() else "INTEGER VARIABLES"


def _declarations(keyword: str, members: dict[str, Any]) -> Iterator[str]:
    lines = [
        f'    {k} "{description(x.parent_component(), x.index())}"' for k, x in members.items()
    ]
    if lines:
        yield "\n".join(["", keyword, *lines]) + ";\n"


def _attributes(variable: Any) -> dict[str, float]:
    """GAMS gives an integer variable bounds of its own, unless it is told of none."""
    given = {"lo": variable.lb, "up": variable.ub, "l": variable.value}
    free = {} if variable.is_continuous() else {"lo": -inf, "up": inf}
    return free | {key: x for key, x in given.items() if x is not None}
