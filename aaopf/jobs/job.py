"""What every job on a case starts with and ends with."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from aaopf.errors import InputError
from aaopf.formulations import Formulations
from aaopf.inputs import limits
from aaopf.inputs.cases import load_study
from aaopf.options import Options
from aaopf.outputs.columns import Columns
from aaopf.outputs.folder import Writer, check_writable
from aaopf.outputs.result import Result
from aaopf.outputs.summary import Summary, describe_job
from aaopf.progress import activity
from aaopf.solvers.catalogue import version_of
from aaopf.stages.pipeline import Clock

Place = str | Path
log = logging.getLogger("aaopf")


class Job:
    def __init__(
        self, name: str, case: Place, out: Place | None, options: Mapping[str, Any]
    ) -> None:
        self.name, self.options, self.clock = name, Options(**options), Clock()
        self.out = None if out is None else Path(out)
        self.inputs = [Path(path) for path in (case, self.options.uncertainty) if path]
        with self.clock.timing("read"):
            models = self.options.models
            self.formulations = Formulations.read(None if models is None else Path(models))
            self.study = load_study(case, self.options, self.formulations)
        for warning in self.study.warnings:
            log.warning(warning)
        self._solvers: dict[str, Any] = {}

    @contextmanager
    def solving(self, *kinds: str) -> Iterator[None]:
        """Check what can be checked before the work starts. `kinds` are "nlp" and "lp"."""
        if not self.study.has_costs and not self.formulations.rewrites("opf.py"):
            raise InputError(
                f"{self.study.name}: the generator costs are missing, so there is nothing to "
                "minimise. Add `gencost`, or pass --minimise-losses."
            )
        for kind in kinds:
            name = getattr(self.options, kind).name
            self._solvers[kind] = {"name": name, "version": version_of(kind, name)}
        if self.out:
            check_writable(self.out)
        with threadpool_limits(1):  # as in the workers, so that the last digits agree
            yield

    def require_uncertainty(self) -> None:
        if not self.study.sources:
            raise InputError(
                f"{self.study.name} has no uncertainty. Give some with --uncertainty FILE.csv "
                "(columns name,bus,kind,p_min_mw,p_max_mw), --load-deviation 5% "
                "or --renewables 10%."
            )

    def require_room_for_slopes(self) -> None:
        size = len(self.study.buses) * len(self.study.symbols)
        limits.require_within(
            size, limits.BUSES_TIMES_SYMBOLS, "buses times symbols", self.study.name
        )

    def summary(self, found: Summary) -> Summary:
        general = describe_job(self.name, self.study, self.options, self._solvers)
        last = {key: general.pop(key) for key in ("options", "solvers", "versions")}
        return {**general, **found, "seconds": self.clock.seconds, **last}

    def finish(
        self, summary: Summary, tables: Mapping[str, Columns], files: Mapping[str, Writer]
    ) -> Result:
        for warning in summary["warnings"][len(self.study.warnings) :]:
            log.warning(warning)
        result = Result(summary, tables, files, self.inputs)
        if self.out:
            with activity("Writing"):
                result.write(self.out)
        return result
