"""The elements of a case that can go out, by row and by name."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches

from aaopf.files.cells import Cell, Place
from aaopf.files.text import loose, quoted, some
from aaopf.inputs.dat.indices import named_elements
from aaopf.inputs.outages.loads import Loads
from aaopf.inputs.tables.unitnames import Finder
from aaopf.inputs.validation.faults import rows
from aaopf.study import Study
from aaopf.study.details import Element
from aaopf.study.outages import Action

NOUNS = {"branch": "branch", "generator": "generator", "dc_line": "DC line"}
_LABEL = re.compile(r"(branch|generator|gen|dc[ _]?line)[ _]*(\d{1,15})", re.ASCII)
Entry = Element | Action  # what goes out, or else a dark bus or a change of load


@dataclass
class Listing:
    """What a file lists: each element with the label of its outage."""

    place: Place
    entries: list[tuple[str, Entry]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # the sentence that says why, by label

    def leave_out(self, label: str, line: int | None, cause: str) -> None:
        where = self.place.at(line) if line else self.place
        self.left_out.setdefault(label, f"{where}: {cause}. Outage {quoted(label)} is not studied.")


class Elements:
    """Those out of service are here too. Each method raises ValueError for what the case lacks."""

    def __init__(self, study: Study) -> None:
        self.study, self.loads = study, Loads(study)
        self.of: dict[str, dict[int, Element]] = {kind: {} for kind in NOUNS}
        for each in sorted([*_of(study), *study.details.left_out], key=lambda each: each.row):
            self.of[each.kind][each.row] = each
        self._finders = {
            kind: Finder({row: each.name for row, each in elements.items()}, NOUNS[kind])
            for kind, elements in self.of.items()
        }
        self.notes: list[str] = []
        self.buses = Finder(named_elements(study)["bus"], "bus", "number")
        self._at: dict[int, list[Element]] = defaultdict(list)
        for each in (each for kind in self.of.values() for each in kind.values()):
            for bus in set(each.buses):
                self._at[bus].append(each)

    def at(self, bus: int, kind: str) -> list[Element]:
        """In the order of their rows."""
        return [each for each in self._at[bus] if each.kind == kind]

    def find(self, kind: str, cell: Cell) -> Element:
        """By row or by name."""
        try:
            return self.of[kind][self._finders[kind].find(cell, self.notes)]
        except ValueError:
            if (labelled := self.by_label(str(cell))) and labelled.kind == kind:
                return labelled
            # A .dat study keeps no trace of a row that is out of service, but the gap in its rows.
            text = f"{cell:.15g}" if isinstance(cell, float) else cell
            if (
                text.isascii()
                and text.isdecimal()
                and 0 < int(text) < max(self.of[kind], default=0)
            ):
                return Element(kind, int(text), (), in_service=False)
            raise

    def by_label(self, text: str) -> Element | None:
        """Such as `branch 52`."""
        if not (found := _LABEL.fullmatch(loose(text))):
            return None
        return self.find(next(kind for kind in NOUNS if kind[0] == found[1][0]), found[2])

    def named(self, text: str, labels: list[str]) -> Element:
        """By label or by name, of any kind. `labels` are other names to suggest."""
        if element := self.by_label(text):
            return element
        found = [
            self.of[kind][row]
            for kind, finder in self._finders.items()
            for row in finder.rows_named(text)
        ]
        if len(found) > 1:
            listed = some([each.label for each in found])
            raise ValueError(f"{listed} are all named {quoted(text)}; give one of those")
        if found:
            return found[0]
        elements = [each for kind in self.of.values() for each in kind.values()]
        known = [*labels, *(name for each in elements for name in (each.label, each.name) if name)]
        spelling = {loose(name): name for name in known}
        close = get_close_matches(loose(text)[:60], spelling, 1)
        hint = f"Did you mean {quoted(spelling[close[0]])}?" if close else _FORMS
        raise ValueError(f"no outage or element is named {quoted(text)}. {hint}")


_FORMS = (
    "Give a name from --outages or from the case, or a row, as in 'branch 52' or 'generator 7'."
)


def _of(study: Study) -> Iterator[Element]:
    for row, name, own, *ends in rows(
        study.branches, "branch_name", "circuit", "from_bus", "to_bus"
    ):
        yield Element("branch", row, tuple(ends), name, own)
    columns = "gen_name", "machine_id", "gen_bus", "in_service"
    replaced = set(study.sources.source_generator)  # a source trips with its unit, even a spare
    for row, name, own, bus, on in rows(study.generators, *columns):
        yield Element("generator", row, (bus,), name, own, bool(on) or row in replaced)
    columns = "dc_name", "dc_circuit", "dc_from_bus", "dc_to_bus"
    for row, name, own, *ends in rows(study.dc_lines, *columns):
        yield Element("dc_line", row, tuple(ends), name, own)
