"""Stage 1: the OPF at the forecast, (14)-(23)."""

import numpy as np

from aaopf.errors import NoSolutionError
from aaopf.modeldata import Floats
from aaopf.powerflow.diagnosis import diagnose
from aaopf.powerflow.limits import list_violations
from aaopf.powerflow.opf import Point
from aaopf.powerflow.workshop import Workshop
from aaopf.solvers.program import Effort


def solve_centre(workshop: Workshop) -> Point:
    return _solve(workshop, np.zeros(len(workshop.study.symbols)), "at the centre")


def replay(workshop: Workshop, centre: Point, noise: Floats, label: str) -> Point:
    """Solve a scenario from the centre, so as to stay with the same local optimum."""
    opf = workshop.opf
    solution = opf.attempt(noise, centre.solution)
    if solution.solved:
        return opf.point(noise, opf.refined(noise, solution))
    return _solve(workshop, noise, f"in {label}")


def _solve(workshop: Workshop, noise: Floats, where: str) -> Point:
    opf, study = workshop.opf, workshop.study
    for solution in opf.cold_attempts(noise):
        if solution.solved:
            return opf.point(noise, opf.refined(noise, solution))
    diagnosis = diagnose(study, workshop.formulations, noise)
    if diagnosis.violations:
        raise NoSolutionError(
            f"{study.name} has no solution {where}. "
            f"The smallest violations that allow one are:\n{list_violations(diagnosis.violations)}"
        )
    if diagnosis.state is not None:
        solution = opf.attempt_from(noise, diagnosis.state, Effort.PATIENT)
        if solution.solved:
            return opf.point(noise, opf.refined(noise, solution))
    verdict = "its limits can all be met" if diagnosis.state is not None else "it may have none"
    raise NoSolutionError(
        f"{workshop.nlp.name} found no solution of {study.name} {where} from any start "
        f"({solution.status}: {solution.message}), and {verdict}. "
        "See --solver-log, or try other solver options or another --nlp-solver."
    )
