"""Pyomo expressions in GAMS's syntax, with their constants worked out and no term that is zero."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo.core import value
from pyomo.core.expr import numeric_expr as kinds

_FUNCTIONS = {
    **{name: name for name in ("abs", "exp", "log", "log10", "sqrt", "sin", "cos", "tan")},
    **{name: name for name in ("sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")},
}


class Sum(NamedTuple):
    """A constant, and the coefficient of each term by the term's text."""

    constant: float
    terms: dict[str, float]

    def times(self, factor: float) -> "Sum":
        terms = {text: factor * size for text, size in self.terms.items() if factor}
        return Sum(factor * self.constant, terms)

    def __str__(self) -> str:
        parts = [
            (size, text if abs(size) == 1 else f"{number(abs(size))}*{text}")
            for text, size in self.terms.items()
        ]
        parts += [(self.constant, number(abs(self.constant)))] * bool(self.constant or not parts)
        return " ".join(f"{'-' if size < 0 else '+'} {x}" for size, x in parts).removeprefix("+ ")

    @property
    def operand(self) -> str:
        text = str(self)
        return text if text.replace(".", "_").isidentifier() else f"({text})"


def number(size: float) -> str:
    return repr(float(size) + 0.0).removesuffix(".0")


class Printer:
    """Notes the variables that it meets, and what kind of model they make."""

    def __init__(self, name_of: Callable[[Any], str]) -> None:
        self._name_of, self._named = name_of, dict[int, Sum]()
        self.is_linear = self.is_smooth = True

    def __call__(self, node: Any) -> Sum:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return Sum(value(node), {})
        if node.is_variable_type():
            return Sum(node.value, {}) if node.fixed else Sum(0, {self._name_of(node): 1})
        if node.is_named_expression_type():
            if id(node) not in self._named:
                self._named[id(node)] = self(node.expr)
            return self._named[id(node)]
        if isinstance(node, kinds.Expr_ifExpression) and node.args[0].is_fixed():
            return self(node.args[1 if value(node.args[0]) else 2])
        operands = [self(each) for each in node.args]
        if not any(each.terms for each in operands):
            return Sum(node._apply_operation([each.constant for each in operands]), {})
        return self._operation(node, operands)

    def _operation(self, node: Any, operands: list[Sum]) -> Sum:
        first, last = operands[0], operands[-1]
        if isinstance(node, kinds.SumExpression):
            return _added(operands)
        if isinstance(node, kinds.NegationExpression):
            return first.times(-1)
        if isinstance(node, kinds.ProductExpression):
            if not (first.terms and last.terms):
                return first.times(last.constant) if first.terms else last.times(first.constant)
            is_square = first == last
            return self._term(f"sqr({first})" if is_square else f"{first.operand}*{last.operand}")
        if isinstance(node, kinds.DivisionExpression):
            if not last.terms:
                return first.times(1 / last.constant)
            return self._term(f"({first.operand}/{last.operand})") if any(first) else first
        if isinstance(node, kinds.PowExpression):
            return self._power(first, last)
        if (name := node.getname()) in _FUNCTIONS:
            self.is_smooth &= name != "abs"
            return self._term(f"{_FUNCTIONS[name]}({first})")
        raise ValueError(f"holds {name}, which cannot be written for GAMS")

    def _power(self, base: Sum, exponent: Sum) -> Sum:
        """GAMS's ** takes no negative base, and its `power` only a whole exponent."""
        if exponent.terms or exponent.constant % 1:
            return self._term(f"({base.operand}**{exponent.operand})")
        if exponent.constant in (0, 1):
            return base if exponent.constant else Sum(1, {})
        return self._term(
            f"sqr({base})" if exponent.constant == 2 else f"power({base}, {exponent})"
        )

    def _term(self, text: str) -> Sum:
        self.is_linear = False
        return Sum(0, {text: 1})


def _added(operands: list[Sum]) -> Sum:
    terms: dict[str, float] = {}
    for each in operands:
        for text, size in each.terms.items():
            terms[text] = terms.get(text, 0) + size
    return Sum(sum(x.constant for x in operands), {k: size for k, size in terms.items() if size})
