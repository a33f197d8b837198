"""The class of the models that start from case.py: its formulation, and its uncertain Params."""

import re
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import AbstractModel, Param, Var, value

Term = Any
FOLDER = Path(__file__).parent


class Case(AbstractModel):
    def __init__(self, formulation: str) -> None:
        super().__init__(name="case")
        file = run_path(str(FOLDER / "formulations" / f"{formulation}.py"))
        self.stated = lambda name, default=None: file.get(name, default)
        self.reactive = file.get("REACTIVE", True)
        self.network_variables: list[str] = []
        self.nominal, self.add_voltages = nominal, add_voltages

    def create_instance(self, filename: Any = None, *more: Any, **options: Any) -> Any:
        """A .dat file that names another formulation gets this model's file in that one."""
        if isinstance(filename, str | Path):
            text = Path(filename).read_text(errors="replace")
            named = re.search(r"^\s*param\s+formulation\s*:=\s*['\"]?([\w-]+)", text, re.MULTILINE)
            if named and named[1] != self.formulation.default():
                other = run_path(str(FOLDER / f"{self.name}.py"), {"FORMULATION": named[1]})
                return other["model"].create_instance(filename, *more, **options)
        return super().create_instance(filename, *more, **options)

    def _initialize_component(self, *arguments: Any) -> None:
        """Pyomo builds each component in turn. A Param starts to vary once it and `noise` stand."""
        super()._initialize_component(*arguments)
        built, noise = self.component(arguments[2]), self.component("noise")
        if noise is None or not noise.is_constructed():
            return
        for row in self.PARAMETERS:
            param = self.component(str(self.parameter_name[row]))
            if built is param or (built is noise and param is not None and param.is_constructed()):
                vary(self, param, row)


def add_voltages(model: Any) -> None:
    """Declare the formulation's variables, and note their names."""
    before = set(model.component_map(Var))
    model.stated("add_variables")(model)
    model.network_variables = [name for name in model.component_map(Var) if name not in before]


def vary(m: Any, param: Param, row: int) -> None:
    """(1) Put an expression in noise in the place of one member of a Param."""
    span, element = f"U{row}", str(m.parameter_element[row])
    move = value(m.half_width[span]) * m.position(m, m.symbol_of[span])
    varying = value(m.forecast[span]) + move
    if not param.is_indexed():
        vars(m)[param.local_name] = varying
        return
    for index in param.index_set():
        if ",".join(map(str, index if isinstance(index, tuple) else [index])) == element:
            param._data[index] = varying


def nominal(term: Term) -> Any:
    """A Param's value at the forecast: for a start, or to choose which equations to state."""
    return term if isinstance(term, int | float) else term.args[0] if term.is_expression_type() else value(term)
