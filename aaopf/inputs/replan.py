"""Start a day from where an earlier day's results have the units and the batteries."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.files import manifest
from aaopf.inputs.tables.units import LONG_H
from aaopf.inputs.validation.faults import rows
from aaopf.study import Generators, Storage, Study
from aaopf.study.spreadsheet import as_text

_SAME_INPUTS = "Give the case and the batteries of that day."


@dataclass(frozen=True)
class _Results:
    """What the earlier day had at its forecasts. Each list has an entry for each period."""

    starts: Sequence[datetime]
    length: timedelta
    outputs: Sequence[Mapping[int, float] | None]  # MW of the units on; None with no solution
    planned: Sequence[Mapping[int, bool]]  # the units that --commit chose among
    stored: Sequence[Mapping[int, float]]  # MWh at the end
    buses: Mapping[int, int]  # of the units
    battery_names: Mapping[int, str]
    initial_h: Mapping[int, float] | None  # None if the results do not record it


def continued(study: Study, folder: Path, time: str, is_chosen: bool) -> Study:
    """The study with the initial states of `time`, which `is_chosen` if --time gave it."""
    try:
        day = _read(folder)
    except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
        raise InputError(f"--replan {folder}: its results cannot be read: {error!r}") from error
    start, ends = datetime.fromisoformat(time), [*day.starts, day.starts[-1] + day.length]
    if start not in ends:
        first, last = (each.isoformat(" ", "minutes") for each in (ends[0], ends[-1]))
        raise InputError(
            f"--replan {folder}: that day runs from {first} to {last}, and none of its periods "
            f"starts or ends at {time}"
        )
    if (past := ends.index(start)) == 0 and not is_chosen:
        raise InputError("--replan needs --time START.., the first period to plan again")
    if cause := next(_differences(study, day), None):
        raise InputError(f"--replan {folder}: {cause}. {_SAME_INPUTS}")
    if past and day.outputs[past - 1] is None:
        study = study.warn(
            f"{folder}: the period before {time} has no solution, so no ramp holds the units "
            "into the first period"
        )
    storage = _batteries(study.storage, day.stored[past - 1]) if past else study.storage
    return replace(study, generators=_units(study, day, past, start), storage=storage)


def _differences(study: Study, day: _Results) -> Iterator[str]:
    buses, storage = study.generators.by_key("gen_bus"), study.storage
    for gen, bus in day.buses.items():
        if buses.get(gen) != bus:
            yield f"that day has generator {gen} at bus {bus}, and {study.name} has not"
    for key in sorted(day.battery_names.keys() | storage.name_of.keys()):
        if key not in storage.name_of:
            yield f"that day has a battery {key} ({day.battery_names[key]}), and this one has not"
        elif day.battery_names.get(key) != as_text(storage.name_of[key]):
            yield f"that day does not have {storage.label(key)}"


def _units(study: Study, day: _Results, past: int, start: datetime) -> Generators:
    units, base = study.generators, study.base_mva
    hours, outputs = units.by_key("initial_h"), units.by_key("initial_mw")
    if not past:
        return units
    if day.initial_h is not None:
        hours = {gen: day.initial_h.get(gen) for gen in hours}
    last = day.outputs[past - 1]
    for gen, low, high in rows(units, "p_min", "p_max"):
        hours[gen] = _hours_so_far(gen, hours[gen], day, past, start)
        mw = None if last is None else last.get(gen)
        outputs[gen] = None if mw is None else min(max(mw, low * base), high * base)
    return replace(units, initial_h=list(hours.values()), initial_mw=list(outputs.values()))


def _hours_so_far(
    gen: int, initially: float | None, day: _Results, past: int, start: datetime
) -> float | None:
    """On, or negative for off. A period with no solution and no plan changes nothing."""
    is_on = None if initially is None else initially > 0
    since = day.starts[0] - timedelta(hours=min(abs(initially or LONG_H), LONG_H))
    for when, outputs, planned in zip(day.starts[:past], day.outputs, day.planned, strict=False):
        now = planned.get(gen, is_on if outputs is None else gen in outputs)
        if is_on is not None and now != is_on:
            since = when
        is_on = now
    return None if is_on is None else (start - since) / timedelta(hours=1 if is_on else -1)


def _batteries(storage: Storage, stored: Mapping[int, float]) -> Storage:
    limits = rows(storage, "storage_min_mwh", "storage_energy_mwh")
    levels = [min(max(stored[key], least), most) for key, least, most in limits]
    return replace(storage, storage_initial_mwh=levels)


def _read(folder: Path) -> _Results:
    """Another command may share the folder, and have the plain names of the files."""

    def text(name: str) -> str:
        paths = folder / manifest.marked(name, "day"), folder / name
        found = next((path for path in paths if path.is_file()), None)
        return "" if found is None else found.read_text("utf-8-sig")

    def table(name: str) -> Iterator[dict[str, str]]:
        return csv.DictReader(io.StringIO(text(f"{name}.csv"), newline=""))

    summary: dict[str, Any] = json.loads(text(manifest.SUMMARY) or "{}")
    if summary.get("job") != "day":
        cause = "it holds no results of `aaopf day`" if folder.is_dir() else "no such folder"
        raise InputError(f"--replan {folder}: {cause}")
    for name in ("periods.csv", "intervals.csv"):
        if not text(name):
            raise InputError(f"--replan {folder}: {name} is not there")
    times = [row["time"] for row in table("periods")]
    outputs, buses = dict[str, dict[int, float]](), dict[int, int]()
    for row in table("intervals"):
        own = outputs.setdefault(row["time"], {})
        if row["quantity"] == "pg":
            own[int(row["element"])] = float(row["centre"])
            buses[int(row["element"])] = int(row["bus"])
    stored, names = {time: dict[int, float]() for time in times}, dict[int, str]()
    for row in table("schedule") if summary.get("schedule") else ():
        if row["quantity"] == "stored":
            stored[row["time"]][int(row["element"])] = float(row["scheduled"])
            names[int(row["element"])] = row["name"]
    planned = {time: dict[int, bool]() for time in times}
    for row in table("commitment") if summary.get("commitment") else ():
        time, *states = row.values()
        planned[time] = dict(zip(summary["commitment"]["units"], map(_is_on, states), strict=True))
    recorded = summary.get("initial_h")
    return _Results(
        starts=[datetime.fromisoformat(time) for time in times],
        length=timedelta(hours=summary["period_hours"]),
        outputs=[outputs.get(time) for time in times],
        planned=list(planned.values()),
        stored=list(stored.values()),
        buses=buses,
        battery_names=names,
        initial_h=None if recorded is None else {int(gen): h for gen, h in recorded.items()},
    )


def _is_on(cell: str) -> bool:
    return float(cell) > 0
