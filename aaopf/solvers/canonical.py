"""Give each constraint one form, whatever its name, sign and scale, and find what it limits.

A constraint that is a multiple of a known Expression or of one Var, plus a constant, becomes that
quantity between two limits. Any other is divided by its largest coefficient.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf, isclose, isinf
from typing import Any, NamedTuple

from aaopf.solvers.polynomials import Expander, Node, Polynomial

Limit = tuple[float, int]  # a size, times the factor of this number
FREE, ZERO = ((-inf, 0), (inf, 0)), ((0.0, 0), (0.0, 0))
_SAME = 1e-9


class Reading(NamedTuple):
    """The member of a Var or an Expression that a row limits."""

    name: str
    key: Any
    # A limit that follows the parameters is a part of the row: these terms, beside the member.
    moves: tuple[tuple[Any, float], ...] = ()


class Statement(NamedTuple):
    """One of the model's constraints. Its row is `scale` times its body, plus a constant."""

    component: Node
    row: int
    scale: float
    sides: tuple[bool, bool]  # whether it gives the row's lower limit, and its upper


@dataclass(eq=False)
class Row:
    component: Node
    body: Node
    polynomial: Polynomial
    limits: tuple[Limit, Limit]
    scale: float = 1.0
    reading: Reading | None = None
    other_sides: list["Row"] = field(default_factory=list)

    @property
    def sides(self) -> tuple[bool, bool]:
        return not isinf(self.limits[0][0]), not isinf(self.limits[1][0])


class Canoniser:
    """`quantities` are Expressions by name. Columns in `slacks` are no part of any quantity."""

    def __init__(
        self,
        expander: Expander,
        quantities: Mapping[str, Any],
        parameter_count: int,
        slacks: Collection[int],
    ) -> None:
        self._expander, self._parameter_count, self._slacks = expander, parameter_count, slacks
        self._members = {
            id(member): (member, Reading(name, key))
            for name, component in quantities.items()
            for key, member in component.items()
        }

    def restated(self, rows: list[Row]) -> list[Row]:
        indirect = []
        for row in rows:
            if known := self._members.get(id(row.body)):
                row.reading = known[1]
            else:
                indirect.append((row, self._variable_part(row.polynomial)))
        candidates = self._candidates({max(part) for _, part in indirect if part})
        for row, part in indirect:
            if part:
                self._restate(row, part, candidates[max(part)])
        return _with_sides_joined(rows)

    def _variable_part(self, polynomial: Polynomial) -> Polynomial:
        count, slacks = self._parameter_count, self._slacks
        return {
            key: size
            for key, size in polynomial.items()
            if size and not 0 <= key[0] <= count and key[0] not in slacks
        }

    def _candidates(self, wanted: set[Any]) -> dict[Any, list[tuple[Reading, Polynomial]]]:
        found = defaultdict(list)
        for member, reading in self._members.values():
            polynomial = self._expander.without_lifting(member)
            if not wanted.isdisjoint(polynomial) and (part := self._variable_part(polynomial)):
                found[max(part)].append((reading, polynomial))
        return found

    def _restate(
        self, row: Row, part: Polynomial, candidates: Iterable[tuple[Reading, Polynomial]]
    ) -> None:
        summed = [self._members.get(id(x), (x, None))[1] for x in getattr(row.body, "args", ())]
        last, options = max(part), sorted(candidates, key=lambda each: each[0] not in summed)
        if len(part) == 1 and last[1:] == (0, 0) and last[0] > 0:
            leaf = self._expander.leaves[last[0]]
            if leaf is not None and leaf.is_variable_type():
                options.append((Reading(leaf.parent_component().name, leaf.index()), {last: 1.0}))
        matches: list[tuple[Reading | None, Polynomial, float]] = [
            (reading, quantity, quantity[last] / part[last])
            for reading, quantity in options
            if _is_multiple(part, self._variable_part(quantity), last)
        ]
        largest = max(part.values(), key=lambda size: round(abs(size) / abs(part[last]), 9))
        matches = matches or [(None, {k: size / largest for k, size in part.items()}, 1 / largest)]
        rests = [_less(row.polynomial, scale, quantity) for _, quantity, scale in matches]
        best = min(range(len(rests)), key=lambda k: sum(1 + 9 * bool(i) for i, _, _ in rests[k]))
        (reading, quantity, row.scale), rest = matches[best], rests[best]
        constant = {key[2]: rest.pop(key) for key in list(rest) if not key[0]}
        moves = tuple(term for term in rest.items() if term[0][0] not in self._slacks)
        row.reading = reading and reading._replace(moves=moves)
        row.polynomial = quantity | {key: quantity.get(key, 0) + x for key, x in rest.items()}
        low, high = (self._shifted(limit, row.scale, constant) for limit in row.limits)
        row.limits = (low, high) if row.scale > 0 else (high, low)

    def _shifted(self, limit: Limit, scale: float, constant: Mapping[int, float]) -> Limit:
        size, factor = limit
        if isinf(size):
            return scale * size, factor
        terms = {k: -each for k, each in constant.items()}
        terms[factor] = terms.get(factor, 0) + scale * size
        return self._expander.factors.sum_of(terms)


def _is_multiple(first: Polynomial, second: Polynomial, key: Any) -> bool:
    ratio = first[key] / second[key]
    return first.keys() == second.keys() and all(
        isclose(size, ratio * second[k], rel_tol=_SAME) for k, size in first.items()
    )


def _less(polynomial: Polynomial, scale: float, other: Polynomial) -> Polynomial:
    """The first times the scale, less the other, without what rounding leaves."""
    pairs = ((k, scale * polynomial.get(k, 0), other.get(k, 0)) for k in polynomial | other)
    return {key: a - b for key, a, b in pairs if not isclose(a, b, rel_tol=_SAME)}


def _with_sides_joined(rows: list[Row]) -> list[Row]:
    """A lower and an upper limit on one function share a row, so that an equality stays one."""
    kept, waiting = [], defaultdict[Any, list[Row]](list)
    for row in rows:
        low, high = row.sides
        if low != high and row.polynomial:
            is_plain = row.reading and not row.reading.moves
            key = (row.reading if is_plain else frozenset(row.polynomial)), len(row.polynomial)
            partners = waiting.get((key, high), [])
            other = next((x for x in partners if not _less(x.polynomial, 1, row.polynomial)), None)
            if other:
                partners.remove(other)
                other.other_sides.append(row)
                continue
            waiting[key, low].append(row)
        kept.append(row)
    return kept


def joint_limits(row: Row) -> tuple[Limit, Limit]:
    if not row.other_sides:
        return row.limits
    below, above = sorted((row, *row.other_sides), key=lambda each: each.sides[1])
    low, high = below.limits[0], above.limits[1]
    return (low, low) if low[1] == high[1] and isclose(low[0], high[0]) else (low, high)
