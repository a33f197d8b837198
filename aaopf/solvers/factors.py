"""What an instance's mutable Params make of a program's coefficients and limits.

With these apart, an instance is compiled once and read again whenever a Param changes.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import numpy as np
from pyomo.core import value

from aaopf.study.blocks import Floats


class Factors:
    """Each factor is a product of atoms: Params, and functions of Params. Factor 0 is one."""

    def __init__(self) -> None:
        self._atoms: list[Any] = [1.0]
        self._params_of: list[set[int]] = [set()]  # the atoms that are Params, for each atom
        self._users: dict[int, list[int]] = defaultdict(list)  # and the reverse
        self._of_node: dict[int, int] = {}
        self._products: list[tuple[int, ...]] = [()]
        self._numbers: dict[tuple[int, ...], int] = {(): 0}
        self._values = np.zeros(0)  # of the atoms, when they were last read
        self._table = np.zeros((0, 0), int)

    def of(self, node: Any, parts: Iterable[int] = ()) -> int:
        """The factor of a Param, or of an expression in these other factors."""
        if id(node) not in self._of_node:
            atom = len(self._atoms)
            params = {p for k in parts for a in self._products[k] for p in self._params_of[a]}
            self._atoms.append(node)
            self._params_of.append(params or {atom})
            for param in self._params_of[atom]:
                self._users[param].append(atom)
            self._of_node[id(node)] = self._number((atom,))
        return self._of_node[id(node)]

    def product(self, first: int, second: int) -> int:
        return self._number(tuple(sorted(self._products[first] + self._products[second])))

    def sum_of(self, sizes: Mapping[int, float]) -> tuple[float, int]:
        """A sum of sizes times factors, as one size times one factor."""
        terms = [(size, k) for k, size in sizes.items() if size]
        if len(terms) <= 1:
            return terms[0] if terms else (0.0, 0)
        node = sum(size * prod(self._atoms[a] for a in self._products[k]) for size, k in terms)
        return 1.0, self.of(node, sizes)

    @property
    def params(self) -> list[Any]:
        """The members of Params that have been met."""
        return [self._atoms[param] for param in self._users]

    def _number(self, atoms: tuple[int, ...]) -> int:
        number = self._numbers.setdefault(atoms, len(self._products))
        if number == len(self._products):
            self._products.append(atoms)
        return number

    def read(self) -> Floats:
        """Every factor's value, for what the Params now hold."""
        atoms = self._atoms
        if len(self._table) != len(self._products):
            width = max(map(len, self._products))
            self._table = np.array([each + (0,) * (width - len(each)) for each in self._products])
            self._values = np.full(len(atoms), np.nan)
            self._values[0] = 1
        params = np.fromiter(self._users, int, len(self._users))
        now = np.array([atoms[param]() for param in self._users], float)
        changed = params[now != self._values[params]].tolist()
        stale = list({atom for param in changed for atom in self._users[param]})
        self._values[stale] = [value(atoms[atom]) for atom in stale]
        return self._values[self._table.astype(int, copy=False)].prod(axis=1)
