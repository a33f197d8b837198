"""A study's generators as the units of commitment.py, in MW, and a plan as their commitment."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from aaopf.study import Period, Study
from aaopf.study.blocks import Block, Floats, Table

CHORDS = 6  # of a polynomial cost; they overstate a square term by at most 1/144 of its range
Piece = tuple[float, float]  # $/MWh, and $/h at no load


@dataclass(frozen=True)
class Unit:
    """All that tells one generator from another. The first fields are Params of the model."""

    p_min_mw: float
    p_max_mw: float
    ramp_mw_per_min: float
    min_up_h: float
    min_down_h: float
    must_run: int
    initial_h: float | None
    startup_cost: float
    q_min_mvar: float
    q_max_mvar: float
    bus: int
    pieces: tuple[Piece, ...]

    def cost(self, output_mw: float) -> float:
        return max(slope * output_mw + no_load for slope, no_load in self.pieces)

    @property
    def is_free_to_keep_on(self) -> bool:
        can_idle = self.p_min_mw == 0 and self.q_min_mvar <= 0 <= self.q_max_mvar
        must_start = self.initial_h is not None and self.initial_h <= 0 and self.startup_cost > 0
        return can_idle and self.cost(0) <= 0 and not must_start


_PARAMS = tuple(Unit.__annotations__)[:8]


@dataclass(frozen=True)
class Fleet:
    """A plan is an array of the copies that are on, with a row a unit and a column a period."""

    units: Sequence[Unit]
    members: Sequence[Sequence[int]]  # each unit's identical generators; the first names it
    names: Sequence[str]
    choices: Sequence[int]  # the generators that are not always on by their nature

    @classmethod
    def of(cls, study: Study, hours: float, peak_mw: float, as_bundled: bool) -> "Fleet":
        """An edited model may tell any two units apart, or have a reason to stop an idle one."""
        gens, replaced = study.generators, set(study.sources.source_generator)
        alike: dict[object, tuple[Unit, list[int]]] = {}
        choices = []
        for row, gen in enumerate(gens.keys):
            if not gens.in_service[row] or gen in replaced:
                continue
            unit = _unit(study, row, peak_mw)
            # Condensers, fixed injections, and what can also draw power: loads, stores, grid ties.
            if unit.p_max_mw <= 0 or unit.p_min_mw < 0 or not gens.dispatchable[row]:
                unit = replace(unit, must_run=1, initial_h=None)
            else:
                choices.append(gen)
            if as_bundled and unit.is_free_to_keep_on:
                unit = replace(unit, must_run=1)
            # A sum of copies would hide a ramp that one of them breaks.
            is_quick = unit.ramp_mw_per_min * 60 * hours >= unit.p_max_mw - unit.p_min_mw
            alike.setdefault(unit if as_bundled and is_quick else gen, (unit, []))[1].append(gen)
        members, name_of = [same for _, same in alike.values()], gens.by_key("gen_name")
        units = [unit for unit, _ in alike.values()]
        return cls(units, members, [name_of[same[0]] for same in members], choices)

    @property
    def keys(self) -> list[int]:
        return [same[0] for same in self.members]

    def column(self, name: str) -> Floats:
        return np.array([getattr(unit, name) for unit in self.units], float)

    def blocks(self) -> list[Block]:
        columns = {name: [getattr(unit, name) for unit in self.units] for name in _PARAMS}
        copies = [len(same) for same in self.members]
        pieces = {
            (key, number): piece
            for key, unit in zip(self.keys, self.units, strict=True)
            for number, piece in enumerate(unit.pieces, 1)
        }
        slopes, no_load = zip(*pieces.values(), strict=True)
        return [
            Table(self.keys, {"gen_name": self.names, "copies": copies, **columns}, "UNITS"),
            Table(list(pieces), {"piece_slope": slopes, "piece_no_load": no_load}, "PIECES"),
        ]

    def spread(self, plan: Floats) -> dict[int, list[float]]:
        """Each generator's state in each period. Copies share a relaxed plan equally."""
        if (plan == plan.round()).all():
            turns = (_take_turns(same, on) for same, on in zip(self.members, plan, strict=True))
            return {gen: states for turn in turns for gen, states in turn.items()}
        rows = zip(self.members, plan, strict=True)
        return {gen: (on / len(same)).tolist() for same, on in rows for gen in same}

    def committed(self, periods: Sequence[Period], plan: Floats) -> list[Period]:
        states, planned = self.spread(plan), []
        for t, period in enumerate(periods):
            gens = period.study.generators
            # In the relaxation, a unit may be partly on.
            committed: list[Any] = [states[gen][t] if gen in states else 1 for gen in gens.keys]
            study = replace(period.study, generators=replace(gens, committed=committed))
            planned.append(replace(period, study=study))
        return planned

    def beyond(self, plan: Floats, part: Floats) -> dict[int, list[int]]:
        """The periods in which each generator is on in a plan, and not in a part of that plan."""
        states, extra = self.spread(plan), dict[int, list[int]]()
        for same, counts in zip(self.members, (plan - part).astype(int).tolist(), strict=True):
            for t, count in enumerate(counts):
                # Of identical copies, name those that run least.
                on = sorted((gen for gen in same if states[gen][t]), key=lambda g: sum(states[g]))
                for gen in on[:count]:
                    extra.setdefault(gen, []).append(t)
        return dict(sorted(extra.items()))

    def startup_cost(self, plan: Floats) -> float:
        before = [
            on if unit.initial_h is None else len(same) * (unit.initial_h > 0)
            for unit, same, on in zip(self.units, self.members, plan[:, 0], strict=True)
        ]
        starts = np.diff(np.column_stack([before, plan])).clip(0).sum(axis=1)
        return float(self.column("startup_cost") @ starts)


def _take_turns(copies: Sequence[int], counts: Floats) -> dict[int, list[float]]:
    """Stop the copy that is longest on and start the one longest off, which keeps their times."""
    on, off = deque[int](), deque(copies)
    states: dict[int, list[float]] = {gen: [] for gen in copies}
    for count in counts:
        while len(on) > count:
            off.append(on.popleft())
        while len(on) < count:
            on.append(off.popleft())
        for gen in copies:
            states[gen].append(int(gen in on))
    return states


def _unit(study: Study, row: int, peak_mw: float) -> Unit:
    gens, most = study.generators, 2 * peak_mw  # stands for no limit, with room for losses

    def in_mw(limits: Sequence[float]) -> float:
        return round(limits[row] * study.base_mva, 9)

    p_min, q_min = (max(in_mw(limits), -most) for limits in (gens.p_min, gens.q_min))
    p_max, q_max = (
        min(in_mw(gens.p_max), max(most, p_min)),
        min(in_mw(gens.q_max), max(most, q_min)),
    )
    times = {name: getattr(gens, name)[row] for name in _PARAMS[2:]}
    pieces = cost_pieces(study, gens.keys[row], p_min, p_max)
    return Unit(
        p_min, p_max, **times, q_min_mvar=q_min, q_max_mvar=q_max, bus=gens.gen_bus[row],
        pieces=pieces,
    )  # fmt: skip


def cost_pieces(study: Study, gen: int, low_mw: float, high_mw: float) -> tuple[Piece, ...]:
    """The lower convex hull of the cost of real output, at its corners and at equal steps."""
    terms, segments, base = study.cost_terms, study.cost_segments, study.base_mva
    powers = {k[2]: c for k, c in terms.by_key("cost_coefficient").items() if k[:2] == (gen, "P")}
    rows = zip(segments.keys, segments.segment_slope, segments.segment_intercept, strict=True)
    lines = [(slope / base, at_zero) for key, slope, at_zero in rows if key[:2] == (gen, "P")]

    def cost(mw: float) -> float:
        piecewise = max((slope * mw + at_zero for slope, at_zero in lines), default=0.0)
        return piecewise + sum(size * (mw / base) ** power for power, size in powers.items())

    steps = CHORDS if any(size and power > 1 for power, size in powers.items()) else 1
    corners = [(b[1] - a[1]) / (a[0] - b[0]) for a, b in combinations(lines, 2) if a[0] != b[0]]
    inside = {round(mw, 3) for mw in (*corners, *np.linspace(low_mw, high_mw, steps + 1).tolist())}
    hull: list[tuple[float, float]] = []
    for mw in sorted({low_mw, high_mw, *(x for x in inside if low_mw + 0.01 < x < high_mw - 0.01)}):
        while len(hull) > 1 and _slope(*hull[-2:]) > _slope(hull[-1], (mw, cost(mw))) - 1e-4:
            hull.pop()
        hull.append((mw, cost(mw)))
    pieces = [(_slope(a, b), a[1] - _slope(a, b) * a[0]) for a, b in pairwise(hull)]
    return tuple((round(s, 6), round(c, 6)) for s, c in pieces or [(0.0, hull[0][1])])


def _slope(first: tuple[float, float], second: tuple[float, float]) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])
