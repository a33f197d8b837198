"""What --prove adds to a run and to a day. Without the option, nothing here does anything."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from aaopf.dispatch.context import OpfContext
from aaopf.dispatch.opf import Point
from aaopf.jobs.job import Job
from aaopf.outputs.columns import Columns
from aaopf.outputs.proof import add_day_proofs, add_proof
from aaopf.proof.proving import Proof, prove, prove_period, require_provable
from aaopf.study import Period
from aaopf.study.blocks import Block
from aaopf.study.state import State
from aaopf.workers.checkpoint import Checkpoint, Memo, fingerprint
from aaopf.workers.launch import open_executor


class Proving:
    """Make it before the long work, since it refuses what a proof does not cover."""

    def __init__(self, job: Job, context: OpfContext) -> None:
        self._job, self._context = job, context
        self._proofs: list[Proof] = []
        self._periods: Sequence[Period] = ()
        if job.options.prove:
            require_provable(context, job.options.formulation)

    def prove_run(self, centre: Point) -> None:
        if self._job.options.prove:
            with self._job.clock.timing("proof"):
                self._proofs = [prove(self._context, centre)]

    def prove_day(
        self, periods: Sequence[Period], states: Sequence[State], checkpoint: Checkpoint
    ) -> None:
        """`states` are the periods under the plan."""
        job, options = self._job, self._job.options
        if not options.prove:
            return
        names = [f"proof-{fingerprint(state)}" for state in states]
        workers = min(options.worker_count, len(states))
        with (
            job.clock.timing("proof"),
            open_executor(self._context, workers, options.scheduler) as executor,
        ):
            memo = Memo(executor, checkpoint, prove_period, lambda kept: Proof(**kept), vars)
            with job.telling_what_is_kept(lambda: {"proof": len([*memo.answers])}):
                found = memo.run(dict(zip(names, states, strict=True)), "Proving", "period")
        once = {name: names.index(name) for name in names}  # periods that are alike share a proof
        self._proofs = [
            found[name] if once[name] == k else replace(found[name], solves=0)
            for k, name in enumerate(names)
        ]
        self._periods = periods

    def add_to(self, summary: dict[str, Any], tables: dict[str, Columns]) -> None:
        """Call it once the summary has its `status`."""
        if self._periods:
            add_day_proofs(summary, tables, self._periods, self._proofs)
        elif self._proofs:
            add_proof(summary, tables, self._context.study, self._proofs[0])

    @property
    def stage_data(self) -> Mapping[str, Sequence[Block]]:
        return self._proofs[0].stages if self._proofs else {}
