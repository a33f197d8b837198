"""Read the records of a .raw file, each of which may take several lines."""

from collections.abc import Iterator, Sequence
from math import ceil

from aaopf.files.text import quoted
from aaopf.inputs.formats.psse.layouts import FURTHER_LINES, TITLES, layout
from aaopf.inputs.formats.psse.lines import Lines
from aaopf.inputs.formats.psse.records import QUOTES, Document, Record

_SPARE_FIELDS = 2  # some programs append a pair, such as coordinates
_COMPLEX_POINTS_A_LINE = 6
_GNE_VALUES_A_LINE = 10
_FAR_BUSES = {"B": ["jbus"], "2": ["jbus"], "3": ["jbus", "kbus"]}  # by a terminal's type


class SectionReader:
    def __init__(self, lines: Lines, document: Document, revision: int) -> None:
        self._lines, self._document, self._revision = lines, document, revision

    def header(self) -> Record:
        self._lines.peek()
        fields = dict(
            zip(layout("caseid", self._revision), self._lines.take_fields(), strict=False)
        )
        record = self._document.add("caseid", self._lines.number, fields)
        self._lines.skip_titles()
        return record

    def read(self, section: str) -> None:
        """Take the lines of one record."""
        match section:
            case "system":
                self._system_wide()
            case "impcor":
                self._correction_table()
            case "ntermdc":
                record = self._record(section)
                self._skip(sum(record.whole(count, 0) for count in ("nconv", "ndcbs", "ndcln")))
            case "gne":
                self._gne()
            case "sub":
                self._substation()
            case _:
                self._record(section)

    def _record(self, section: str, **given: str) -> Record:
        fields = given | self._named(section, layout(section, self._revision))
        record = self._document.add(section, self._lines.number, fields)
        further = FURTHER_LINES.get(section, ())
        if section == "transformer" and not record.whole("kbus", 0):
            further = further[:-1]
        for kind, suffix in further:
            fields |= self._named(section, layout(kind, self._revision, suffix))
        if section == "acline" and self._revision >= 34:
            self._require_quoted_name(record)
        return record

    def _named(self, section: str, names: dict[str, bool]) -> dict[str, str]:
        """The next line's fields by name. A line of another section seldom gets through."""
        values = self._lines.take_fields()
        if values == ["0"]:
            raise self._lines.error(f"the last {TITLES[section]} record lacks a line")
        if len(values) > len(names) + _SPARE_FIELDS:
            cause = f"{len(values)} fields are too many for the {TITLES[section]} data"
            raise self._lines.error(f"{cause}, which has {len(names)} on this line")
        for (name, is_text), value in zip(names.items(), values, strict=False):
            if value.startswith(QUOTES) and not is_text:
                cause = f"the {TITLES[section]} data needs a number as {name.upper()}"
                raise self._lines.error(f"{cause}, but has the text {quoted(value[1:-1])}")
        return dict(zip(names, values, strict=False))

    def _require_quoted_name(self, branch: Record) -> None:
        """A line of revision 33 has its first rating there, and would pass for a newer one."""
        if branch.fields.get("name", "")[:1].isdigit() and "stat" not in branch.fields:
            raise branch.wrong("name", "which looks like a rating of revision 33")

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._lines.take()

    def _system_wide(self) -> None:
        if not self._lines.take().lstrip()[:1].isalpha():
            raise self._lines.error("no 0 ends the system-wide data before this record")

    def _correction_table(self) -> None:
        table, *values = self._lines.take_fields() or [""]
        line = self._lines.number
        width = 3 if self._has_complex_factors(values) else 2
        more = values
        while width == 3 and len(more) == 3 * _COMPLEX_POINTS_A_LINE and not _zeros(more[-3:]):
            if len(self._lines.split(self._lines.peek())) < width:
                break
            values = values + (more := self._lines.take_fields())
        for start in range(0, len(values), width):
            if _zeros(point := values[start : start + width]):
                break
            names = layout("impcor", self._revision)
            self._document.add("impcor", line, dict(zip(names, (table, *point), strict=False)))

    def _has_complex_factors(self, values: Sequence[str]) -> bool:
        """Revision 34 brought them, but some programs still write real ones into it."""
        if self._revision != 34:
            return self._revision > 34
        is_full = len(values) == 3 * _COMPLEX_POINTS_A_LINE
        return is_full or (len(values) % 3 == 0 and _zeros(values[-3:]))

    def _gne(self) -> None:
        values = self._lines.take_fields()
        fields = dict(zip(layout("gne", self._revision), values, strict=False))
        record = self._document.add("gne", self._lines.number, fields)
        rest = values[3 + max(record.whole("nterm", 1), 0) :]
        sizes = ("nreal", "nintg", "nchar")
        fields |= zip(sizes, rest, strict=False)
        fields |= zip(["stat"], rest[len(sizes) :] or self._lines.take_fields(), strict=False)
        self._skip(sum(ceil(record.whole(size, 0) / _GNE_VALUES_A_LINE) for size in sizes))

    def _substation(self) -> None:
        station = self._record("sub").text("isub")
        for section in ("subnode", "subswd"):
            for _ in self._up_to_terminator(section):
                self._record(section, isub=station)
        for _ in self._up_to_terminator("subterm"):
            values = self._lines.take_fields()
            far = _FAR_BUSES.get("".join(values[2:3]).strip("'\" ").upper(), [])
            fields = dict(zip(["ibus", "inode", "type", *far, "eqid"], values, strict=False))
            self._document.add("subterm", self._lines.number, fields | {"isub": station})

    def _up_to_terminator(self, section: str) -> Iterator[None]:
        while not self._lines.at_terminator():
            if self._lines.at_end():
                raise self._lines.error(f"no 0 ends the {TITLES[section]} data")
            yield
        self._lines.take()


def _zeros(values: Sequence[str]) -> bool:
    return not any(value.strip("+-0.") for value in values)
