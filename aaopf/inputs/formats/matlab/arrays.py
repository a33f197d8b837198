"""MATLAB's rules for joining, indexing and combining matrices, within a budget of size and work."""

from math import prod
from typing import Any

import numpy as np

from aaopf.files import limits
from aaopf.inputs.formats.matlab.library import ELEMENTWISE, Array

ALL = slice(None)  # the index `:`


class NotUnderstood(Exception):
    """The statement is outside the subset that is read, or would fail in MATLAB too."""


class PastLimit(Exception):
    pass


def as_array(value: Any) -> Array:
    array = np.atleast_2d(value)
    return array if array.dtype == bool else array.astype(float, copy=False)


def numeric(value: Any) -> Array:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise NotUnderstood("text or a struct stands where a number is needed")
    return value.astype(float, copy=False)


def scalar(value: Any) -> float:
    if numeric(value).size != 1:
        raise NotUnderstood("a matrix stands where one number is needed")
    return float(value.item())


def whole(value: Any) -> int:
    number = scalar(value)
    if not number.is_integer():
        raise NotUnderstood(f"{number:g} stands where a whole number is needed")
    return int(number)


def real(result: Array, *operands: Array) -> Array:
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise NotUnderstood("the result is not a real number")
    return result


class Arrays:
    """Operations that count the numbers they make before they make them."""

    def __init__(self) -> None:
        self._work = 0

    def reserve(self, *shape: int) -> None:
        size = prod(max(length, 1) for length in shape)
        if size > limits.NUMBERS:
            raise PastLimit(f"a matrix of {size:,} numbers is past the limit of {limits.NUMBERS:,}")
        self.spend(size)

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > limits.WORK:
            raise PastLimit(
                f"the statements compute more than the limit of {limits.WORK:,} numbers"
            )

    def combine(self, operator: str, first: Any, second: Any) -> Array:
        left, right = numeric(first), numeric(second)
        if operator == "*" and left.size != 1 and right.size != 1:
            if left.shape[1] != right.shape[0]:
                raise NotUnderstood(f"matrices of {left.shape} and {right.shape} do not multiply")
            self.reserve(left.shape[0], right.shape[1])
            self.spend(left.size * right.shape[1])
            return left @ right
        if operator in ("/", "^") and (right.size != 1 or (operator == "^" and left.size != 1)):
            raise NotUnderstood(
                f"`{operator}` on matrices is not read; did you mean `.{operator}`?"
            )
        try:
            self.reserve(*np.broadcast_shapes(left.shape, right.shape))
        except ValueError:
            raise NotUnderstood(f"sizes {left.shape} and {right.shape} do not agree") from None
        result = (ELEMENTWISE.get(operator) or ELEMENTWISE[f".{operator}"])(left, right)
        return real(result, left, right) if "^" in operator else result

    def join(self, parts: list[Array], axis: int) -> Array:
        parts = [part for part in parts if part.size]
        if not parts:
            return np.zeros((0, 0))
        if len({part.shape[1 - axis] for part in parts}) > 1:
            raise NotUnderstood("the parts of this matrix differ in size")
        self.reserve(sum(part.size for part in parts))
        return np.concatenate(parts, axis)

    def span(self, first: float, step: float, last: float) -> Array:
        count = np.floor((last - first) / step + 1e-10) + 1 if step else 0
        if not np.isfinite(count):
            raise NotUnderstood("this range has no end")
        self.reserve(int(count))
        return as_array(first + step * np.arange(max(int(count), 0)))

    def positions(self, index: Any, length: int, may_grow: bool = False) -> Array:
        """Zero-based positions along an axis of this length."""
        if index is ALL:
            self.spend(length)
            return np.arange(length)
        flat = numeric(index).ravel(order="F")
        self.spend(flat.size)
        flat = np.flatnonzero(flat) + 1 if index.dtype == bool else flat
        if not ((flat >= 1) & (flat == np.floor(flat))).all():
            raise NotUnderstood("an index must be a whole number from 1")
        if flat.max(initial=0) > (limits.NUMBERS if may_grow else length):
            raise NotUnderstood(f"index {flat.max():g} is past the end, which is {length}")
        return flat.astype(int) - 1

    def select(self, array: Array, indices: list[Any]) -> Array:
        if len(indices) == 2:
            rows, columns = map(self.positions, indices, array.shape)
            self.reserve(len(rows), len(columns))
            return array[np.ix_(rows, columns)]
        if len(indices) != 1:
            raise NotUnderstood("a matrix takes one index or two")
        index = indices[0]
        picked = array.T.flat[self.positions(index, array.size)]
        if index is ALL:
            return picked.reshape(-1, 1)
        if 1 in array.shape and array.size != 1 and (1 in index.shape or index.dtype == bool):
            return picked.reshape((1, -1) if array.shape[0] == 1 else (-1, 1))
        if index.dtype == bool:
            return picked.reshape((1, -1) if index.shape[0] == 1 else (-1, 1))
        return picked.reshape(index.shape, order="F")

    def assign(self, array: Array, indices: list[Any], value: Array) -> Array:
        """A copy of the array with the value in place, grown with zeros where it must be."""
        if len(indices) == 1 and 1 not in array.shape and array.size:
            flat = self.assign(array.reshape(-1, 1, order="F"), indices, value)
            if flat.size != array.size:
                raise NotUnderstood("one index cannot grow a matrix")
            return flat.reshape(array.shape, order="F")
        if len(indices) == 1:
            first, is_column = as_array(1), array.shape[0] > 1
            indices = [indices[0], first] if is_column else [first, indices[0]]
            value = value.reshape(-1, 1, order="F")
        if len(indices) != 2:
            raise NotUnderstood("a matrix takes one index or two")
        lengths = value.shape if array.shape == (0, 0) else array.shape
        rows, columns = (self.positions(*pair, True) for pair in zip(indices, lengths, strict=True))
        wanted = len(rows), len(columns)
        if value.size != 1 and [n for n in wanted if n != 1] != [n for n in value.shape if n != 1]:
            raise NotUnderstood(f"a matrix of size {value.shape} does not fit into {wanted}")
        height = max(array.shape[0], int(rows.max(initial=-1)) + 1)
        width = max(array.shape[1], int(columns.max(initial=-1)) + 1)
        self.reserve(height, width)
        self.reserve(*wanted)
        result = np.zeros((height, width), np.result_type(array, value))
        result[: array.shape[0], : array.shape[1]] = array
        result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(wanted)
        return result

    def delete(self, array: Array, indices: list[Any]) -> Array:
        self.reserve(array.size)
        if len(indices) == 1 and 1 in array.shape:
            axis, index = int(array.shape[0] == 1), indices[0]
        elif len(indices) == 2 and any(index is ALL for index in indices):
            axis = 0 if indices[1] is ALL else 1
            index = indices[axis]
        else:
            raise NotUnderstood("only whole rows or columns can be deleted")
        return np.delete(array, self.positions(index, array.shape[axis]), axis)
