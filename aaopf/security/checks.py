"""Hand the outages of some states to the workers, and check none of them twice."""

from collections.abc import Collection, Sequence

from aaopf.security.outage import OutageJob, OutageResult, check_outages
from aaopf.study import Study
from aaopf.study.blocks import Floats
from aaopf.study.outages import outages_of
from aaopf.study.scale import is_usual_scale
from aaopf.study.state import State
from aaopf.workers.checkpoint import Checkpoint, Memo, fingerprint
from aaopf.workers.executor import Executor

_CHUNK = 50  # outages in a task, whatever the number of workers


def state_key(state: State) -> str:
    """Within one job, this is all that tells two states apart."""
    study = state.study
    return fingerprint(
        study.sources.table(),
        study.groups.table(),
        study.extras,
        state.committed,
        study.shedding_price,
        state.bands,
    )


class Security:
    """The states differ from the study only as the periods of a day do."""

    def __init__(self, study: Study, executor: Executor, checkpoint: Checkpoint) -> None:
        self.outages = {outage.label: outage for outage in outages_of(study)}
        self._memo = Memo(executor, checkpoint, check_outages, _restored, _stored)

    @property
    def solves(self) -> int:
        return sum(result.solves for results in self._memo.answers for result in results)

    @property
    def finished(self) -> int:
        return sum(map(len, self._memo.answers))

    def check(
        self, states: Sequence[State], only: Collection[str] | None = None, at: Floats | None = None
    ) -> list[list[OutageResult]]:
        """Each state's results, in the order of the list. A unit that is off cannot be lost.

        With `at`, only that outcome and the forecast are checked, and not the range.
        """
        if not self.outages:
            return [[] for _ in states]
        jobs, owners = dict[str, OutageJob](), []
        for state in states:
            on, key = state.committed, state_key(state)
            due = [
                outage
                for label, outage in self.outages.items()
                if (only is None or label in only) and outage.applies(on)
            ]
            chunks = (due[k : k + _CHUNK] for k in range(0, len(due), _CHUNK))
            named = {_name(job): job for job in (OutageJob(key, state, x, at) for x in chunks)}
            jobs |= named
            owners.append(list(named))
        found = self._memo.run(jobs, "Checking outages", "outage", lambda job: len(job.outages))
        return [[result for name in names for result in found[name]] for names in owners]


def _name(job: OutageJob) -> str:
    """As in `fingerprint`, what is at its usual value is no part of it."""
    unusual = {
        "at": job.at is not None and job.at.tolist(),
        "dark": any(each.lost.buses or each.unsupplied for each in job.outages),
        "scaled": not is_usual_scale(job.state.study),
    }
    parts = [part for part in unusual.items() if part[1] is not False]
    return f"outages-{fingerprint(job.key, [each.label for each in job.outages], *parts)}"


def _stored(results: list[OutageResult]) -> object:
    return [vars(result) for result in results]


def _restored(stored: list[dict[str, object]]) -> list[OutageResult]:
    return [OutageResult(**fields) for fields in stored]  # type: ignore[arg-type]
