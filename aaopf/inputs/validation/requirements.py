"""The rules for a study's reserve requirements, and for what its units offer to them."""

from collections.abc import Collection
from math import inf

from aaopf.files.text import quoted, some
from aaopf.inputs.validation.faults import Findings, rows
from aaopf.study import Study


def cause_against(
    direction: str,
    minutes: float,
    mw: float,
    area: int | None,
    offline: int,
    areas: Collection[int | None],
) -> tuple[str, str] | None:
    """The column at fault in one requirement, and why."""
    if direction not in ("up", "down"):
        return "direction", f"direction is {quoted(direction)}, not up or down"
    if not 0 < minutes < inf:
        return "minutes", f"minutes is {minutes:g}, but must be above zero"
    if not 0 <= mw < inf:
        return "mw", f"requirement_mw is {mw:g}, but must be zero or more, in either direction"
    if area is not None and area not in areas:
        known = some(sorted(each for each in areas if each is not None)) or "none"
        return "area", f"the case has no area {area}; it has {known}"
    if offline not in (0, 1):
        return "offline", f"offline is {offline}, but must be 0 or 1"
    if offline and direction == "down":
        return "offline", "a unit that is off cannot move down, so leave offline empty"
    return None


def _requirements(study: Study) -> Findings:
    areas, requirements = set(study.buses.bus_area), study.requirements
    for key, _, direction, minutes, mw, area, offline in rows(requirements, *requirements.names()):
        if fault := cause_against(direction, minutes, mw, area, offline, areas):
            yield "requirements", key, f"requirement_{fault[0]}", fault[1]
    for column, known in (("zone_requirement", requirements), ("zone_generator", study.generators)):
        for key, member in rows(study.reserve_zones, column):
            if member not in known.name_of:
                yield "reserve_zones", key, column, f"there is no {known.NOUN} {member}"
    for column in ("start_minutes", "reserve_max_mw", "reserve_price"):
        for key, number in rows(study.generators, column):
            if number < 0:
                yield "generators", key, column, f"{column} is negative"


CHECKS = (_requirements,)
