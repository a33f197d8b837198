"""The part of the job `opf` that judges another system's solution."""

from pathlib import Path

import numpy as np

from aaopf.dispatch.against import FEASIBLE, judge
from aaopf.dispatch.context import OpfContext
from aaopf.errors import InputError, NoSolutionError
from aaopf.inputs import solutions
from aaopf.jobs.job import Job
from aaopf.options import Place, checked, values
from aaopf.outputs.against import describe_judgement, member_name, verdict
from aaopf.outputs.result import Result
from aaopf.outputs.summary import Summary
from aaopf.solvers.program import Solution
from aaopf.solvers.status import Status
from aaopf.study.blocks import Block

_MOST_NAMED = 5


class Against:
    """The solution is read at once, so that a mistake in it shows before any solve."""

    def __init__(self, job: Job, context: OpfContext, given: "Place | Result") -> None:
        m, study = context.opf.instance, context.study
        if isinstance(given, Result):
            self._source = job.inputs["against"] = "a result in memory"
            self._other = solutions.from_tables(self._source, given._tables, study, m)
            return
        job.inputs["against"] = path = Path(checked("against", given, values.place))
        self._source = str(path)
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        if path.is_dir():
            self._other = solutions.from_tables(path, Result.open(path)._tables, study, m)
        elif path.suffix.lower() == ".gdx":
            self._other = solutions.from_gdx(path, context.state, m, context.models)
        else:
            self._other = solutions.from_case(path, study, m, context.models)

    def add_to(self, summary: Summary, context: OpfContext, ours: Solution) -> list[Block]:
        """Returns the data of against.py."""
        judged = judge(context, self._other, ours)
        summary["against"] = describe_judgement(self._source, judged)
        summary["warnings"] += self._other.warnings
        return judged.stage_data

    def explain(self, error: NoSolutionError, context: OpfContext) -> NoSolutionError:
        """Where we find no solution, what the other one breaks shows how the models differ."""
        program = context.opf.program
        start = program.at(program.start, np.zeros(len(program.parameters)))
        judged = judge(context, self._other, Solution(Status.FAILED, start))
        found = describe_judgement(self._source, judged)
        broken = [
            f"  {member_name(x['constraint'], x['element'])} by {x['amount'] or FEASIBLE:.4g}"
            for x in found["violations"][:_MOST_NAMED]
        ]
        return NoSolutionError("\n".join([str(error), *verdict(found), *broken]))
