"""The class of the models that start from case.py: its formulation, and its uncertain Params."""

import re
from math import isfinite
from pathlib import Path
from runpy import run_path
from typing import Any

from pyomo.environ import AbstractModel, Param, Var, value

Term = Any
FOLDER = Path(__file__).parent


class Case(AbstractModel):
    is_building = False

    def __init__(self, formulation: str) -> None:
        super().__init__(name="case")
        file = run_path(str(FOLDER / "formulations" / f"{formulation}.py"))
        self.stated = lambda name, default=None: file.get(name, default)
        self.reactive = file.get("REACTIVE", True)
        self.network_variables = names = list[str]()
        outputs = ["pg", "qg"] if self.reactive else ["pg"]
        self.expanded = lambda: [*names, *outputs]  # the Vars that stages 2 to 4 give slopes
        self.add_voltages = add_voltages
        self.forecasts: dict[int, float] = {}  # of the expressions that `vary` makes, by their id

    def nominal(self, term: Term) -> float:
        """A Param's value at the forecast: for a start, or to choose which equations to state."""
        return self.forecasts[id(term)] if id(term) in self.forecasts else value(term)

    def create_instance(self, filename: Any = None, *more: Any, **options: Any) -> Any:
        """A .dat file that names another formulation gets this model's file in that one."""
        if isinstance(filename, str | Path):
            text = Path(filename).read_text(errors="replace")
            named = re.search(r"^\s*param\s+formulation\s*:=\s*['\"]?([\w-]+)", text, re.MULTILINE)
            if named and named[1] != self.formulation.default():
                other = run_path(str(FOLDER / f"{self.name}.py"), {"FORMULATION": named[1]})
                return other["model"].create_instance(filename, *more, **options)
        return super().create_instance(filename, *more, **options)

    def component_objects(self, *arguments: Any, **options: Any) -> Any:
        """A BuildAction meets only what is built, though a later file may declare more."""
        found = super().component_objects(*arguments, **options)
        return [x for x in found if x.is_constructed()] if self.is_building else found

    def _initialize_component(self, *arguments: Any) -> None:
        """Pyomo builds each component in turn. A Param starts to vary once it and `noise` stand."""
        self.is_building = True
        super()._initialize_component(*arguments)
        self.is_building = False
        built, noise = self.component(arguments[2]), self.component("noise")
        if noise is None or not noise.is_constructed():
            return
        for name in dict.fromkeys(map(str, self.parameter_name.values())):
            param = self.component(name)
            if built is param or (built is noise and param is not None and param.is_constructed()):
                vary(self, param)


def add_voltages(model: Any) -> None:
    """Declare the formulation's variables, and note their names."""
    before = set(model.component_map(Var))
    model.stated("add_variables")(model)
    model.network_variables += [name for name in model.component_map(Var) if name not in before]


def vary(m: Any, param: Param) -> None:
    """(1) Put an expression in noise in the place of each uncertain member of a Param."""
    for row in (row for row in m.PARAMETERS if m.parameter_name[row] == param.local_name):
        span, pattern = f"U{row}", str(m.parameter_element[row]).split(",")
        for index in (index for index in param if matches(index, pattern)):
            own = m.nominal(param[index])
            if isfinite(own):
                share = own / m.parameter_value[row] if m.parameter_relative[row] else 1
                move = share * value(m.half_width[span]) * m.position(m, m.symbol_of[span])
                if index is None:
                    vars(m)[param.local_name] = varying = own + move
                else:
                    param._data[index] = varying = own + move
                m.forecasts[id(varying)] = own


def matches(index: Any, pattern: list[str]) -> bool:
    parts = ("",) if index is None else index if isinstance(index, tuple) else (index,)
    return len(parts) == len(pattern) and all(x in ("*", str(k)) for k, x in zip(parts, pattern))  # noqa: B905
