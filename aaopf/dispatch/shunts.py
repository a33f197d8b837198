"""Tell whether shunts that keep their setting are why an OPF has no solution."""

from dataclasses import replace
from math import floor, log10

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError
from aaopf.interface import table
from aaopf.solvers.program import Effort
from aaopf.study.blocks import Floats

_NAMED, _BESIDE_LARGEST = 3, 0.1


def blames_shunts(context: OpfContext, noise: Floats) -> str:
    """A sentence, if the same OPF is solved once it may set them."""
    study, buses = context.study, context.study.buses
    if study.switch_shunts or not any((*buses.b_shunt, *buses.b_shunt_min, *buses.b_shunt_max)):
        return ""
    try:
        opf = context.at(replace(context.state, study=replace(study, switch_shunts=1))).opf
    except InputError:  # an older copy of the models
        return ""
    switched = list(table.B_SWITCHED.members(opf.instance))
    if not switched or not (solution := opf.attempt(noise, opf.case_start(), Effort.BRIEF)).solved:
        return ""
    fixed = buses.by_key("b_shunt")
    before = study.base_mva * np.array([fixed[bus] for bus in switched])
    after = study.base_mva * solution.z[opf.columns(table.B_SWITCHED)]
    moves = abs(after - before)
    digits = max(1, 1 - floor(log10(moves.max() or 1)))

    def shown(mvar: float) -> str:
        return f"{round(mvar, digits) + 0.0:.{digits}f}"

    named = ", ".join(
        f"{buses.label(switched[k])} from {shown(before[k])} to {shown(after[k])} MVAr"
        for k in np.argsort(-moves, kind="stable")[:_NAMED]
        if moves[k] >= _BESIDE_LARGEST * moves.max()
    )
    return (
        "The shunts keep their setting in the case. With --switch-shunts there is a solution, "
        f"whose largest changes are: {named}."
    )
