"""The rows of a table of times, each relative to another time of the same run."""

from collections.abc import Sequence
from typing import NamedTuple

from .processes import Run

HEADER = "Job", "OPF solves", "Seconds", "Relative", "GB", "Bar"


class Unit(NamedTuple):
    letter: str
    seconds: float

    def own_row(self, job: str, solves: int) -> Sequence[object]:
        return f"{self.letter}: {job}", solves, f"{self.seconds:.2f}", f"1 {self.letter}", "", ""

    def row(
        self, job: str, run: Run, bar: float, gigabytes: int = 0, status: str | None = "ok"
    ) -> Sequence[object]:
        """With a `status` of None, any result will do."""
        ratio, fits = run.seconds / self.seconds, not gigabytes or run.gigabytes <= gigabytes
        is_right = bool(run.summary) and status in (None, run.summary["status"])
        verdict = "" if is_right and ratio <= bar and fits else ": MISSED"
        return (
            job,
            run.summary.get("opf_solves", "") if is_right else f"exit {run.status}",
            f"{run.seconds:.1f}",
            f"{ratio:.3g} {self.letter}",
            f"{run.gigabytes:.2f}",
            f"{bar:g} {self.letter}" + f", {gigabytes} GB" * bool(gigabytes) + verdict,
        )
