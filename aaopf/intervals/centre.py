"""Stage 1: the OPF at the forecast, (14)-(23), and at any other single point."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.diagnosis import Diagnosis
from aaopf.dispatch.limits import list_violations
from aaopf.dispatch.opf import Opf, Point
from aaopf.dispatch.shunts import blames_shunts
from aaopf.dispatch.solving import Answer
from aaopf.errors import NoSolutionError
from aaopf.interface import table
from aaopf.solvers import kkt
from aaopf.solvers.program import Effort, Solution
from aaopf.solvers.smoothness import non_smooth
from aaopf.solvers.status import Status
from aaopf.study.blocks import Floats

_SADDLE_STARTS, _SADDLE_STEP = 3, 0.5  # of the way to a random point within the bounds
_CORRECTIONS = 30
_COLLAPSED = 0.7  # p.u.; the nose of a PV curve lies about here or lower


def solve_centre(context: OpfContext) -> Point:
    return _solve(context, np.zeros(len(context.study.symbols)), "at the forecast")


def replay(context: OpfContext, centre: Point, noise: Floats, label: str) -> Point:
    """Solve a scenario from the centre, so as to stay with the same local optimum."""
    return _solve(context, noise, f"in {label}", centre.solution)


def point_of_departure(context: OpfContext, before: Opf, centre: Point) -> Point:
    """The OPF of the other outcomes at no noise. That is the centre, unless their rules differ."""
    old, new, solution = before.program, context.opf.program, centre.solution
    if old is new:
        return centre
    if old.functions.shape == new.functions.shape:
        weights = np.array(before.with_multipliers(solution).row_multipliers)
        weights[0] = 1
        gradients = [each.functions.gradient(solution.z, weights) for each in (old, new)]
        is_stationary = np.allclose(gradients[0], gradients[1], atol=1e-5 * abs(weights).max())
        if is_stationary and new.checked(solution).solved:
            return centre
        return _solve(context, centre.noise, "next to the forecast", solution)
    return _solve(context, centre.noise, "next to the forecast")


def solve_outcome(context: OpfContext, centre: Point, values_mw: Sequence[float]) -> Point | None:
    """The OPF with each source at its value, in the range or not. None if no start solves it."""
    held = context.responding_to(centre.solution)
    wanted = given = np.array(values_mw, float)
    for _ in range(_CORRECTIONS):  # an edited model may add to the values that it is given
        certain = held.at(replace(held.state, study=held.study.at_outcome(given.tolist())))
        missed = np.subtract(certain.stated.sources.forecasts_mw, wanted)
        if certain.stated is certain.study or abs(missed).max() < 1e-6:
            break
        given = given - missed
    program = certain.opf.program
    variables = centre.solution.z[context.opf.program.variables]
    is_alike = len(variables) == len(program.variables)
    start = Solution(Status.FAILED, program.with_state(variables)) if is_alike else None
    if program.functions.shape == context.opf.program.functions.shape and start:
        start = replace(centre.solution, z=start.z)
    answer = certain.solve(centre.noise, start)
    return certain.opf.point(centre.noise, answer.solution) if answer.solved else None


def cautions(opf: Opf, point: Point) -> Iterator[str]:
    """Warnings about a solved OPF."""
    voltages, study = point.values[opf.layout["vm"]], opf.study
    if _has_collapsed(opf, point):
        bus = study.buses.label(opf.layout.elements["vm"][int(voltages.argmin())])
        yield (
            f"the voltage at {bus} is only {voltages.min():.3f} p.u., so this may be the "
            "low-voltage solution and no usable optimum. Give the buses lower voltage limits."
        )
    if opf.compiled.model.stated("RELAXATION"):
        yield (
            f"{study.formulation} is a relaxation: its cost is a lower bound, and its results are "
            "no operating point."
        )
    if left_out := opf.compiled.left_out:
        yield (
            f"{', '.join(left_out)}: no constraint ties these to the dispatch, so they are left "
            "out. A flow or a voltage counts only where the balances use it."
        )
    if "price" not in opf.layout:
        yield (
            f"no constraint has {table.P_EXTRA}, {table.P_LOAD} or {table.P_INJECTION}, so prices "
            f"are left out. Add {table.P_EXTRA} to the demand in your balance."
        )
    rated = (k for k, rating in study.branches.by_key("rating").items() if rating < np.inf)
    bounds = opf.bounds.at(point.noise)
    unread = [k for k in rated if min(bounds.rating(k, x) for x in ("from", "to")) == np.inf]
    if unread and "flow" in opf.layout:
        yield (
            f"the model states no plain limit on the flow of {study.branches.label(unread[0])}"
            f"{' and others' * (len(unread) > 1)}, so the rating and the loading are left out."
        )
    if unread := [bus for bus in opf.layout.elements["vm"] if bus not in bounds.voltages]:
        yield (
            f"the model states no plain limit on the voltage of {study.buses.label(unread[0])}"
            f"{' and others' * (len(unread) > 1)}, so v_min and v_max are left out."
        )


def _solve(context: OpfContext, noise: Floats, where: str, start: Solution | None = None) -> Point:
    opf, answer = context.opf, context.solve(noise, start)
    solution, shunts = answer.solution, "" if answer.solved else blames_shunts(context, noise)
    if answer.status is Status.INFEASIBLE and solution.status is not answer.status and not shunts:
        # Only the slack OPF says so, and that can end in a local minimum.
        solution = opf.attempt(noise, opf.flat_start(), Effort.PATIENT)
    if not solution.solved:
        raise NoSolutionError(f"{_cause(context, answer, where)}\n{shunts}".strip())
    point = opf.point(noise, _off_saddle(opf, noise, opf.refined(noise, solution)))
    if start is None and _has_collapsed(opf, point):
        flat = opf.attempt(noise, opf.flat_start(), Effort.PATIENT)
        if flat.solved and not _has_collapsed(opf, opf.point(noise, flat)):
            return opf.point(noise, opf.refined(noise, flat))
    return point


def _cause(context: OpfContext, answer: Answer[Diagnosis], where: str) -> str:
    name, diagnosis, solution = context.study.name, answer.opinion, answer.solution
    if diagnosis and diagnosis.violations:
        smallest = "The smallest violations that allow one are"
        if not diagnosis.is_complete:
            smallest = (
                "That is likely and not certain, as the search for the smallest violations did not "
                "converge. Without some flow and angle limits, it found these"
            )
        listed = list_violations(diagnosis.violations)
        return f"{name} has no solution {where}. {smallest}:\n{listed}"
    verdict = "its limits can all be met" if diagnosis else "it may have none"
    return (
        f"{context.options.nlp_solver} found no solution of {name} {where} from any start "
        f"({solution.status}: {solution.message}), and {verdict}. "
        "See --solver-log, or try other solver options or another --nlp-solver."
        + non_smooth(context.opf.instance)
    )


def _has_collapsed(opf: Opf, point: Point) -> bool:
    return bool(point.values[opf.layout["vm"]].min(initial=1) < _COLLAPSED)


def _off_saddle(opf: Opf, noise: Floats, solution: Solution) -> Solution:
    """A solver that starts on a line of symmetry can end at a saddle point. Start beside it."""
    program = opf.program
    boxed = np.isfinite(program.lower) & np.isfinite(program.upper)
    for seed in range(_SADDLE_STARTS):
        if kkt.is_minimum(program, opf.with_multipliers(solution)):
            break
        z, elsewhere = solution.z.copy(), np.random.default_rng(seed).uniform(size=boxed.sum())
        low, high = program.lower[boxed], program.upper[boxed]
        z[boxed] += _SADDLE_STEP * (low + elsewhere * (high - low) - z[boxed])
        other = opf.attempt(noise, Solution(Status.FAILED, z))
        before, after = (program.functions.values(each.z)[0] for each in (solution, other))
        if not other.solved or after > before - 1e-6 * abs(before):
            break  # the optimum is flat, and no saddle
        solution = opf.refined(noise, other)
    return solution
