"""Explain a day with no commitment, whose units cannot back down as far as the load."""

from collections.abc import Sequence

from aaopf.commitment.injections import Injections
from aaopf.dispatch.context import OpfContext
from aaopf.interface import table
from aaopf.multiperiod.solving import SolvedPeriod


def surplus_warning(periods: Sequence[SolvedPeriod], shared: OpfContext) -> str:
    passing = []
    for period in (period for period in periods if not period.studied.solved):
        context = shared.at(period.state)
        injections, opf = Injections.of(context), context.opf
        least = context.study.base_mva * opf.program.lower[opf.columns(table.PG)].sum()
        if least > (load := -injections.firm(injections.copper_plate)):
            passing.append((least - load, least, load, period.time))
    if not passing:
        return ""
    _, least, load, time = max(passing)
    shown = ".1f" if least >= 10 else ".3g"
    return (
        f"The units' minimum outputs pass the load in {len(passing)} of {len(periods)} periods. "
        f"At {time} they add up to {least:{shown}} MW, and the load, less what cannot be "
        f"curtailed, is {load:{shown}} MW."
    )
