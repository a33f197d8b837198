"""A result's options as they are typed, and the command that replays one of its outages."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from aaopf.options import Options, flag
from aaopf.options.keywords import OpfKeywords

Summary = Mapping[str, Any]
_OF_THE_MACHINE = ("workers", "scheduler", "solver_log")
_PERCENTAGES = ("load_deviation", "renewables")
_IN_MEMORY = re.compile(r"a network in memory|a DataFrame of \d+ rows")


def chosen_options(options: Mapping[str, Any]) -> Iterator[tuple[str, str | None]]:
    """The name and value of each that is not at its default, and bears on the result."""
    defaults = Options()
    for name, value in options.items():
        if name in _OF_THE_MACHINE:
            continue
        if isinstance(value, Mapping):
            yield from ((name, f"{key}={each}") for key, each in value.items())
        elif isinstance(value, list | tuple):
            for each in value:
                yield from _assignments(each) if isinstance(each, Mapping) else [(name, str(each))]
        elif value not in (None, getattr(defaults, name, False)):
            text = f"{value:.15g}" if isinstance(value, float) else str(value)
            yield name, None if value is True else text + "%" * (name in _PERCENTAGES)


def _assignments(given: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for target, value in given.items():
        yield "set", f"{target}={','.join(map(str, value)) if isinstance(value, list) else value}"


def replay_command(summary: Summary, row: Mapping[str, Any], folder: str | Path) -> str | None:
    """For a row of outages.csv, from where the study was started. None for inputs in memory."""
    inputs = summary["inputs"]
    options = {k: v for k, v in summary["options"].items() if k in OpfKeywords.__annotations__}
    options["outages"] = inputs.get("outages")  # only a file's names need the file
    written = {
        "ranges": "forecasts" in inputs,
        "commitment": summary.get("commitment"),
        "schedule": summary.get("schedule"),
    }
    options |= {name: Path(folder, f"{name}.csv") for name in written if written[name]}
    if summary["options"].get("replan"):  # the batteries did not start as their table says
        stored = {f"storage_initial_mwh[{b}]": mwh for b, mwh in summary["initial_mwh"].items()}
        options["data"] = [*(options["data"] or ()), stored]
    chosen = [
        *chosen_options(options | {"time": row.get("time", options["time"])}),
        ("outage", row["outage"]),
        ("scenario", str(row["scenario"])),
        ("scenarios", str(Path(folder, "scenarios.csv"))),
    ]
    case = inputs["case"]
    if any(_IN_MEMORY.fullmatch(text or "") for text in (case, *(text for _, text in chosen))):
        return None
    words = ["aaopf", "opf", f"./{case}" if case.startswith("-") else case]
    for name, text in chosen:
        if text is None:
            words.append(flag(name))
        else:
            words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """On Windows, double quotes keep the shell from reading & | < > and the like."""
    if os.name != "nt":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w%=:./\\-]+", word) else '"' + word.replace('"', '""') + '"'
