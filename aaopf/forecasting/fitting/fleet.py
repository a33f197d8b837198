"""The sources and their groups, as arrays in the order of the uncertainty file."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from aaopf.errors import InputError
from aaopf.forecasting.series.times import Flags, Floats, Integers
from aaopf.study import KINDS, Groups, Sources

ALL, ALL_LOADS = "all", "all_loads"


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    members: Flags  # among the sources, at any depth
    parent: str | None


@dataclass(frozen=True, eq=False)
class Fleet:
    names: list[str]
    kinds: Integers  # places in KINDS
    capacity: Floats
    uncertain: Flags
    symbols: list[Integers]  # the uncertain sources that share each
    groups: list[Group]  # each before those within it

    def of_kind(self, kind: str) -> Flags:
        return np.asarray(self.kinds == KINDS.index(kind))

    @property
    def injection(self) -> Floats:
        """What a MW of each source adds to the network."""
        return np.where(self.of_kind("load"), -1.0, 1.0)

    def sign(self, group: Group) -> float:
        """What a MW of net injection adds to the group's sum. Loads alone count positive."""
        return -1.0 if self.of_kind("load")[group.members].all() else 1.0

    def weights(self, group: Group) -> Floats:
        return self.sign(group) * self.injection * group.members


def fleet_of(sources: Sources, groups: Groups, with_actuals: Collection[str]) -> Fleet:
    names = list(sources.source_name)
    uncertain = np.array([name in with_actuals for name in names])
    sharing = defaultdict(list)
    for k, symbol in enumerate(sources.source_symbol):
        if symbol and uncertain[k]:
            sharing[symbol].append(k)
    fleet = Fleet(
        names,
        np.array([KINDS.index(kind) for kind in sources.source_kind]),
        np.array(sources.source_capacity_mw, dtype=float),
        uncertain,
        [np.array(members) for members in sharing.values() if len(members) > 1],
        _from_the_top(sources, groups),
    )
    is_covered = any(group.members[uncertain].all() for group in fleet.groups)
    return fleet if is_covered else _with_all(fleet)


def _from_the_top(sources: Sources, groups: Groups) -> list[Group]:
    name_of, parent_of = groups.by_key("group_name"), groups.by_key("group_parent")
    signs = groups.signs(sources)
    keys = [key for key in groups.keys if not parent_of[key]]
    for key in keys:
        keys += [child for child in groups.keys if parent_of[child] == key]
    return [
        Group(name_of[key], np.isin(sources.keys, list(signs[key])), name_of.get(parent_of[key]))
        for key in keys
    ]


def _with_all(fleet: Fleet) -> Fleet:
    """Add a group of the uncertain sources. It takes in their groups whole, so that groups nest."""
    name = ALL_LOADS if fleet.of_kind("load")[fleet.uncertain].all() else ALL
    if name in (*fleet.names, *(group.name for group in fleet.groups)):
        raise InputError(
            f"--uncertainty: the name {name} is needed for a group of all the uncertain sources. "
            "Rename the row that has it, or put them all in one group."
        )
    members, groups = fleet.uncertain.copy(), []
    for group in fleet.groups:
        is_taken = group.parent is None and (group.members & fleet.uncertain).any()
        members |= group.members & is_taken
        groups.append(replace(group, parent=name) if is_taken else group)
    if name == ALL_LOADS:
        members &= fleet.of_kind("load")
    return replace(fleet, groups=[Group(name, members, None), *groups])
