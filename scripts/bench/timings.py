"""The rows of a table of times, each relative to another time of the same run."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from .processes import Run

HEADER = "Job", "OPF solves", "Seconds", "Relative", "GB", "Bar"
Key = TypeVar("Key")


class Unit(NamedTuple):
    """A time that others are multiples of. Its name reads after "3 x", as "MATPOWER" does."""

    name: str
    seconds: float

    def own_row(self, job: str, solves: int) -> Sequence[object]:
        return job, solves, f"{self.seconds:.2f}", "", "", ""

    def row(
        self, job: str, run: Run, bar: float | None, gigabytes: int = 0, status: str | None = "ok"
    ) -> Sequence[object]:
        """With a `status` of None, any result will do."""
        ratio, fits = run.seconds / self.seconds, not gigabytes or run.gigabytes <= gigabytes
        is_right = bool(run.summary) and status in (None, run.summary["status"])
        verdict = "" if is_right and (bar is None or ratio <= bar) and fits else ": MISSED"
        return (
            job,
            run.summary.get("opf_solves", "") if is_right else f"exit {run.status}",
            f"{run.seconds:.1f}",
            f"{ratio:.3g} x {self.name}",
            f"{run.gigabytes:.2f}",
            (f"{bar:g}" if bar else "") + f", {gigabytes} GB" * bool(gigabytes) + verdict,
        )


def medians(jobs: Mapping[Key, Callable[[], Run]], repeats: int) -> dict[Key, Run]:
    """The jobs take turns, so that a slow spell of the machine falls on all alike."""
    turns = [{key: job() for key, job in jobs.items()} for _ in range(repeats)]
    ranked = {key: sorted((x[key] for x in turns), key=lambda run: run.seconds) for key in jobs}
    return {key: runs[repeats // 2] for key, runs in ranked.items()}
