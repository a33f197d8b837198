"""The limits of the case that --data may change: those of a generator's output, and a rating."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from aaopf.errors import InputError
from aaopf.inputs.dat.names import Names
from aaopf.inputs.data.given import Given
from aaopf.study import Branches, Generators, Period, Study

LIMITS = {"p_min_mw": "generator", "p_max_mw": "generator", "rating_mva": "branch"}  # by what


def is_limit(name: str, names: Names) -> bool:
    """An edited model may have a Param of its own by such a name."""
    return name in LIMITS and (names.model_with(name) is None or names.owner(name) != "user")


def with_limits(
    studies: Sequence[Study], given: Sequence[Given], periods: Sequence[Period]
) -> list[Study]:
    """The study of each period, or the only one. A later file's rows replace an earlier one's."""
    changed = []
    for k, study in enumerate(studies):
        now: dict[str, dict[int, float]] = {name: {} for name in LIMITS}
        origin: dict[tuple[str, int], Given] = {}
        for each in given:
            entries = each.by_period[k] if each.by_period else each.entries
            now[each.name] |= entries
            origin |= {(each.name, key): each for key in entries}
        for (name, key), each in origin.items():
            if cause := _cause_against(name, key, now, study):
                when = f"at {periods[k].time}, " if each.by_period else ""
                line = each.lines.get(f"{key} {k + 1}") or each.lines.get(str(key))
                raise InputError.at(each.place, line, when + cause)
        units = _units(study, now["p_min_mw"], now["p_max_mw"])
        changed.append(
            replace(study, generators=units, branches=_branches(study, now["rating_mva"]))
        )
    return changed


def _cause_against(
    name: str, key: int, now: Mapping[str, Mapping[int, float]], study: Study
) -> str | None:
    if name == "rating_mva":
        rating = now[name][key]
        return None if rating > 0 else f"rating_mva is {rating:g}, but must be above zero"
    units = study.generators
    if key not in units.name_of:
        return None
    if key in study.sources.source_generator:
        return f"{units.label(key)} follows a source, so change that source's range instead"
    row = units.keys.index(key)
    low = now["p_min_mw"].get(key, units.p_min[row] * study.base_mva)
    high = now["p_max_mw"].get(key, units.p_max[row] * study.base_mva)
    if low <= high + 1e-9 or (high == 0 and key not in now["p_min_mw"]):
        return None
    return (
        f"{units.label(key)} would have a lowest output of {low:g} MW and a highest of {high:g}. "
        "Give both p_min_mw and p_max_mw, or a p_max_mw of 0 to take it out."
    )


def _units(study: Study, lowest: Mapping[int, float], highest: Mapping[int, float]) -> Generators:
    units, base = study.generators, study.base_mva
    names = "p_min", "p_max", "q_min", "q_max", "committed", "initial_mw"
    columns: dict[str, Any] = {name: units.by_key(name) for name in names}
    for gen in (lowest.keys() | highest.keys()) & set(units.keys):
        low = lowest[gen] / base if gen in lowest else columns["p_min"][gen]
        high = highest[gen] / base if gen in highest else columns["p_max"][gen]
        if low > 0 == high:  # it is out
            columns["q_min"][gen] = columns["q_max"][gen] = columns["committed"][gen] = 0
        columns["p_min"][gen], columns["p_max"][gen] = min(low, high), high
        if so_far := columns["initial_mw"][gen]:  # a new limit holds at once, whatever the ramp
            columns["initial_mw"][gen] = min(max(so_far, low * base), high * base)
    changed: dict[str, Any] = {name: list(column.values()) for name, column in columns.items()}
    return replace(units, **changed)


def _branches(study: Study, ratings: Mapping[int, float]) -> Branches:
    """The emergency ratings change in the same proportion."""
    branches = study.branches
    pairs = list(zip(branches.keys, branches.rating, strict=True))
    new = [ratings[key] / study.base_mva if key in ratings else old for key, old in pairs]
    shares = [1 if old == inf else now / old for now, (_, old) in zip(new, pairs, strict=True)]
    b, c = (
        [share * rating for share, rating in zip(shares, column, strict=True)]
        for column in (branches.rating_b, branches.rating_c)
    )
    return replace(branches, rating=new, rating_b=b, rating_c=c)
