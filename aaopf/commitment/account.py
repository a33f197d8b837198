"""Say what a plan owes to the network, and why it leaves a period unserved."""

from dataclasses import dataclass

import numpy as np

from aaopf.acopf.context import OpfContext
from aaopf.acopf.relief import explain_relief
from aaopf.commitment.hunt import Failure, solve
from aaopf.commitment.master import Master, Solved
from aaopf.commitment.plan import Unserved
from aaopf.commitment.rounding import Rounding
from aaopf.commitment.system import System
from aaopf.options import Options
from aaopf.study import Period
from aaopf.study.blocks import Floats
from aaopf.study.state import State

_TRIM_SHARE = 0.1  # of the gap: the units in question cost about as much as the whole of it
_MOST_CAUSES = 5


@dataclass(frozen=True)
class Blind:
    """What a worker needs to build the MILP without cuts."""

    system: System
    options: Options

    def master(self, context: OpfContext) -> Master:
        return Master(self.system, context.formulations, self.options)


def first_plan(context: OpfContext, blind: Blind) -> tuple[Solved, bool]:
    """The network-blind plan, and whether a time limit cut its search short."""
    master = blind.master(context)
    return Rounding(blind.system, master).first(master.relaxed()), master.timed_out


def without_network(context: OpfContext, job: tuple[Blind, Floats]) -> tuple[Floats, float]:
    """What is left of a plan when the blind MILP may switch units off, and what that saves."""
    master, plan = job[0].master(context), job[1]
    whole = master.relaxed(plan, plan)
    scale = abs(whole.operating_cost) / max(abs(whole.objective), 1)
    trimmed = master.whole(master.lower, plan, _TRIM_SHARE * scale * master.gap, plan)
    if trimmed is None or trimmed.operating_cost >= whole.operating_cost - 0.01:
        return plan, 0.0
    return trimmed.plan, whole.operating_cost - trimmed.operating_cost


def explain(context: OpfContext, job: tuple[Period, Failure, bool]) -> Unserved:
    period, failure, given_up = job
    context, forecast = context.at(State(period.study)), np.zeros_like(failure.noise)
    solution = centre = solve(context.opf, forecast)
    if centre:
        context = context.responding_to(centre)
        solution = solve(context.opf, failure.noise, centre)
    if solution is None:
        diagnosis = context.slack.diagnose(failure.noise)
        causes = [str(violation) for violation in diagnosis.violations[:_MOST_CAUSES]]
        return Unserved(period.time, None, {}, causes or ["the solver did not converge"], given_up)
    shed = explain_relief(context.opf, context.opf.point(failure.noise, solution), "shed", 0)
    causes = shed.causes or ["the price of shedding is below that of serving the load"]
    return Unserved(period.time, shed.total_mw, shed.where, causes, given_up)
