"""What a job returns: its summary, its tables, and the files that it can write."""

import json
import logging
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aaopf.compat.results import current_summary
from aaopf.files.folder import Writer, bytes_writer, publish, rendered, text_writer
from aaopf.outputs import glance
from aaopf.outputs.columns import Columns, csv_lines
from aaopf.outputs.datfile import dat_lines
from aaopf.outputs.stored import read_folder
from aaopf.study.blocks import Block

if TYPE_CHECKING:
    import pandas
    from plotly.graph_objects import Figure


@dataclass(frozen=True, repr=False)
class Result:
    """What a function of aaopf found.

    `summary` is summary.json as a dictionary. Each CSV file is an attribute, such as
    `result.intervals`, and gives a new DataFrame every time.
    """

    summary: dict[str, Any]
    _tables: Mapping[str, Columns] = field(default_factory=dict)
    _files: Mapping[str, Writer] = field(default_factory=dict)
    _inputs: Collection[Path] = ()

    @classmethod
    def open(cls, folder: str | Path, job: str | None = None) -> "Result":
        """Read the results that a command wrote, in this release or an earlier one.

        Args:
            folder: the results folder.
            job: the command, such as "opf", if several share the folder. By default it is the one
                that wrote summary.json.
        """
        summary, tables, files = read_folder(Path(folder), job)
        return cls(summary, tables, {name: bytes_writer(data) for name, data in files.items()})

    def figures(self) -> "dict[str, Figure]":
        """The charts of the report, as Plotly figures by name.

        A figure's `write_image("cost.pdf")` saves it as PDF or SVG, with the `figures` extra and
        Chrome or Chromium.
        """
        from plotly.graph_objects import Figure

        from aaopf.outputs.report.figures import figures

        drawn = figures(current_summary(self.summary), self._tables)
        return {name: Figure(each) for name, each in drawn.items()}

    def __getattr__(self, name: str) -> "pandas.DataFrame":
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._tables:
            held = ", ".join(self._tables) or "none"
            raise AttributeError(f"this result has no {name!r}; its tables are {held}")
        import pandas

        return pandas.DataFrame(self._tables[name])

    def __dir__(self) -> list[str]:
        return ["summary", "figures", "open", "write", *self._tables]

    def __repr__(self) -> str:
        return glance.line(self.summary, self._tables)

    def _repr_html_(self) -> str:
        return glance.html(current_summary(self.summary), self._tables)

    def __reduce__(self) -> tuple[Any, ...]:
        """A writer may hold anything, so a pickle holds what it writes."""
        inputs = [path.absolute() for path in self._inputs]
        return Result, (self.summary, self._tables, rendered(self._files), inputs)

    def write(self, out: str | Path) -> None:
        """Write every file into a folder, in place of the same command's earlier results there."""
        started = time.perf_counter()

        def summary() -> list[str]:
            seconds = {**self.summary["seconds"], "write": round(time.perf_counter() - started, 3)}
            return [json.dumps({**self.summary, "seconds": seconds}, indent=2, default=str), "\n"]

        tables = {f"{k}.csv": text_writer(partial(csv_lines, v)) for k, v in self._tables.items()}
        files = {**tables, **self._files, "summary.json": text_writer(summary)}
        # The report's commands name the folder.
        if "outages" in self._tables and self.summary["job"] != "opf":
            from aaopf.outputs.report.page import report_lines

            report = partial(report_lines, current_summary(self.summary), self._tables, out)
            files["report.html"] = text_writer(report)
        for warning in publish(Path(out), self.summary["job"], files, self._inputs):
            logging.getLogger("aaopf").warning(warning)


def stage_files(name: str, data: Mapping[str, Sequence[Block]]) -> dict[str, Writer]:
    return {
        f"stages/{stage}.dat": text_writer(
            partial(dat_lines, blocks, f"{name}: data for {stage}.py")
        )
        for stage, blocks in data.items()
    }
