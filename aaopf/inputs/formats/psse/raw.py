"""Find the sections of a .raw file, so that every line of data lands in exactly one record.

PSS/E knows a section by its place, and takes the heading after a 0 for a comment. Other programs
leave sections out and rely on their headings. Where place and heading disagree, both readings are
tried, and the file is refused unless the records fit just one.
"""

import re
from contextlib import suppress
from pathlib import Path

from aaopf.errors import InputError
from aaopf.inputs.formats.psse.layouts import LABELS, REVISIONS, TITLES, sections
from aaopf.inputs.formats.psse.lines import Lines, Terminator
from aaopf.inputs.formats.psse.records import Document
from aaopf.inputs.formats.psse.sections import SectionReader

_REVISION_IN_COMMENT = re.compile(r"(?:PSS\S{0,4}E[-\s]*|rawd)(\d\d)\b", re.IGNORECASE)
_SYSTEM_WIDE = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\b", re.IGNORECASE)
_OLD_BUS_WIDTHS = (10, 11)  # with a shunt and no voltage limits, up to revision 30


def parse_raw(text: str, path: Path) -> Document:
    stated, candidates = _revisions(Lines(text, path))
    failures = []
    for revision in candidates:
        try:
            document = _parse(text, path, revision)
        except InputError as error:
            failures.append(error)
            continue
        if not stated:
            document.warnings.append(f"it states no revision, and is read as revision {revision}")
        return document
    hint = "" if stated else " The file states no revision: give it as the first line's third field"
    raise InputError(f"{failures[0]}. It was read as revision {candidates[0]}.{hint}")


def _revisions(lines: Lines) -> tuple[bool, tuple[int, ...]]:
    """Whether the file states its revision, and the revisions that it may have."""
    first = lines.peek()
    if not re.match(r"\s*[01]\s*(?:[,/\s]|$)", first):
        raise InputError(f"{lines.path}: this is not a PSS/E case, which starts with 0 or 1")
    header = SectionReader(lines, Document(lines.path), REVISIONS[-1]).header()
    in_comment = _REVISION_IN_COMMENT.search(first)
    if revision := header.whole("rev", 0) or (int(in_comment[1]) if in_comment else 0):
        if revision not in REVISIONS:
            raise InputError(
                f"{lines.path}: revision {revision} is not read. "
                f"Save the case in a revision from {REVISIONS[0]} to {REVISIONS[-1]}."
            )
        return True, (revision,)
    if _at_system_data(lines):
        return False, (35, 34)
    return False, (30, 29) if len(lines.split(lines.peek())) in _OLD_BUS_WIDTHS else (33,)


def _at_system_data(lines: Lines) -> bool:
    return lines.at_terminator() or bool(_SYSTEM_WIDE.match(lines.peek()))


def _parse(text: str, path: Path, revision: int) -> Document:
    by_heading = _Reading(Lines(text, path), revision, trust_headings=True)
    by_place = _Reading(Lines(text, path), revision, trust_headings=False)
    try:
        document = by_heading.read()
    except InputError:
        with suppress(InputError):
            return by_place.read()
        raise
    if by_heading.first_surprise is None:
        return document
    try:
        other = by_place.read()
    except InputError:
        return document
    for section, title in TITLES.items():
        if section not in LABELS and document[section] != other[section]:
            cause = (
                f"by the headings the {title} data has {len(document[section])} records, but by "
                f"the order of the sections {len(other[section])}. A 0 is missing or out of place"
            )
            raise InputError.at(path, by_heading.first_surprise, cause)
    return document


class _Reading:
    """One pass over the file."""

    def __init__(self, lines: Lines, revision: int, trust_headings: bool) -> None:
        self._lines, self._trust_headings = lines, trust_headings
        self._document = Document(lines.path)
        self._reader = SectionReader(lines, self._document, revision)
        self._order = sections(revision)
        self._passed: set[str] = set()
        self.first_surprise: int | None = None  # the line of a heading that is out of order

    def read(self) -> Document:
        lines = self._lines
        self._reader.header()
        section: str | None = "system" if _at_system_data(lines) else "bus"
        while not lines.at_end():
            count = self._read_section(section)
            if lines.at_terminator():
                section = self._following(section, count, lines.take_terminator())
            elif section and not lines.at_quit():
                raise lines.error(f"the file is cut short: no 0 ends the {TITLES[section]} data")
        self._check_the_end()
        return self._document

    def _read_section(self, section: str | None) -> int:
        lines, count = self._lines, 0
        while not (lines.at_end() or lines.at_terminator()):
            if section is None:
                lines.take()
                raise lines.error("this record belongs to no section of the format")
            self._reader.read(section)
            count += 1
        return count

    def _following(self, section: str | None, count: int, terminator: Terminator) -> str | None:
        self._passed.add(section or "")
        expected = self._after(section)
        if not self._trust_headings:
            return expected
        if section and count and terminator.ends not in (None, section):
            raise self._lines.error(
                f"this ends the {TITLES[terminator.ends or section]} data, but the {count} records "
                f"before it stand in the {TITLES[section]} data. A 0 is missing or out of place"
            )
        named = terminator.begins or self._after(terminator.ends or section)
        if named != expected:
            self.first_surprise = self.first_surprise or self._lines.number
        return named if named in self._order else None

    def _after(self, section: str | None) -> str | None:
        order = ["system", *self._order, None]
        return order[order.index(section) + 1] if section and section in order else None

    def _check_the_end(self) -> None:
        lines, document = self._lines, self._document
        if self._trust_headings and "fixshunt" in set(self._order) - self._passed:
            buses = document["bus"][:1]
            if any(len(bus.fields) in _OLD_BUS_WIDTHS for bus in buses) and document["generator"]:
                raise buses[0].error("it is laid out as in revision 30, and so are the sections")
        if lines.at_quit():
            lines.take()
            if lines.peek() and not (lines.at_terminator() or lines.at_quit()):
                document.warnings.append(f"the lines after the Q on line {lines.number} are unread")
        elif "swshunt" not in self._passed:
            document.warnings.append("it ends early and with no Q; check that it is complete")
