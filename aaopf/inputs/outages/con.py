"""Read an outage list that is a PSS/E contingency description file."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import pairwise
from math import isfinite
from pathlib import Path
from typing import TypeVar

from aaopf.files.cells import Place
from aaopf.files.text import loose, quoted, some
from aaopf.inputs.outages.elements import NOUNS, Elements, Entry, Listing
from aaopf.inputs.outages.loads import NotModelledError
from aaopf.study.details import Element
from aaopf.study.outages import Action

_Found = TypeVar("_Found")
_CURLY = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_WORD = re.compile(
    r"""(?P<gap>[\s,]+|/\*.*?\*/) | (?P<comment>(?:/|\#|@?!).*)
      | (?P<word>'.*?'(?=[\s,/]|$) | ".*?"(?=[\s,/]|$) | [^\s,'"](?:(?!/[*/\s])[^\s,'"])*)
      | (?P<unclosed>.)""",
    re.VERBOSE,
)
# A /* comments out its line, and further ones only if a */ comes before the next /*.
_BLOCK_COMMENT = re.compile(r"/\*(?:(?!/\*|\*/).)*+\*/", re.DOTALL)
_START = re.compile(r"\s*CONTINGENCY\s", re.IGNORECASE)
_EVENT = re.compile(r"\s*(OPEN|TRIP|DISCONNECT|REMOVE|SET)\s.*\bBUS\b", re.IGNORECASE)
_END = re.compile(r"\s*END\b", re.IGNORECASE)
_VERBS = ("OPEN", "TRIP", "DISCONNECT", "REMOVE")
_BRANCHES = ("BRANCH", "LINE", "TRANSFORMER", "XFMR")
_MACHINES = ("UNIT", "MACHINE", "GENERATOR", "GEN")
_DC_LINES = ("TWOTERMDC", "VSCDC", "DCLINE", "DC")
_CIRCUIT = ("CIRCUIT", "CKT", "ID", "CIRCUITS", "CIRCUT")  # operators' lists have the last two
_LOAD_SIGNS = {"INCREASE": 1, "RAISE": 1, "DECREASE": -1, "REDUCE": -1}
_LOAD_SIGNS |= dict.fromkeys(("SET", "CHANGE", "ALTER", "MODIFY"), 1)
_KILOVOLTS = re.compile(r"\s*(\d+\.\d*)$|\s+(\d+)$")  # that end an extended bus name
_NAME_WIDTH = 12  # of the name in it


class _Words:
    """The words of one line, taken from the left."""

    def __init__(self, line: str) -> None:
        self.line, self._left = line.strip(), list[str]()
        for match in _WORD.finditer(line.translate(_CURLY)):
            if match.lastgroup == "unclosed":
                raise ValueError("a quote is not closed")
            if match.lastgroup == "word":
                self._left.append(match[0])
            if self._left and self._left[0].upper() == "COM":
                self._left = []
                break

    def __bool__(self) -> bool:
        return bool(self._left)

    @property
    def next(self) -> str:
        return self._left[0].upper() if self._left else ""

    @property
    def opens_block(self) -> bool:
        """Whether lines follow that end with an END of their own."""
        words = [word.upper() for word in self._left]
        return words == ["SKIP"] or words[-1] == "DISPATCH" or words[:2] == ["DEFAULT", "DISPATCH"]

    def skip(self, *keywords: str) -> bool:
        """Take the next word if it is one of these."""
        found = self.next in keywords
        del self._left[:found]
        return found

    def take(self, what: str) -> str:
        if not self._left:
            raise ValueError(f"{what} is missing")
        word = self._left.pop(0)
        return (word[1:-1] if word.startswith(("'", '"')) else word).strip()

    def rest(self) -> Iterator[str]:
        while self._left:
            yield self.take("")

    def refusal(self) -> ValueError:
        if self.next not in _CIRCUIT and get_close_matches(self.next, _CIRCUIT[:2], 1, 0.65):
            return ValueError(f"{quoted(self._left[0])} is not known. Did you mean CIRCUIT?")
        return NotModelledError(f"{quoted(self.line)} is not modelled")


def read_con(text: str, path: Path, elements: Elements) -> Listing:
    text = _BLOCK_COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
    reader, lines = _Reader(Listing(Place(str(path))), _Events(elements)), text.split("\n")
    last_end = max((k for k, line in enumerate(lines, 1) if _END.match(line)), default=0)
    for number, line in enumerate(lines, 1):
        if reader.has_ended and not (number < last_end and _START.match(line)):
            reader.pass_over(number, line)
            continue
        try:
            if words := _Words(line):
                reader.read(number, words)
        except ValueError as error:
            raise reader.listing.place.error(number, str(error)) from None
    return reader.finished()


class _Reader:
    """Follows the blocks of the file: its contingencies, and those that it does not study."""

    def __init__(self, listing: Listing, events: "_Events") -> None:
        self.listing, self._events, self.has_ended = listing, events, False
        self._started: dict[str, int] = {}  # the line of each label
        self._label: str | None = None
        self._is_in_block = False

    def read(self, number: int, words: _Words) -> None:
        if words.skip("END"):
            if words and not words.skip("CONTINGENCY", "OF"):
                raise ValueError(f"{quoted(words.line)} is not understood")
            if not self._is_in_block:
                self.has_ended, self._label = self._label is None, None
            self._is_in_block = False
        elif words.skip("CONTINGENCY"):
            if not (label := " ".join(" ".join(words.rest()).split())):
                raise ValueError("the contingency has no name")
            if (first := self._started.setdefault(label, number)) != number:
                raise ValueError(f"line {first} already has a contingency {quoted(label)}")
            if self.has_ended:
                self._warn(number, "this follows the file's END, and is studied all the same")
            self._label, self._is_in_block, self.has_ended = label, False, False
            self._events.loads_left.clear()
        elif words.next in ("BUSNAMES", "BUSNUMBERS"):
            self._events.prefers_names = words.next == "BUSNAMES"
        elif not self._is_in_block:
            self._is_in_block = words.opens_block
            self._statement(number, words)

    def _statement(self, number: int, words: _Words) -> None:
        if self._label is None:
            if words.next in (*_VERBS, *_LOAD_SIGNS):
                raise ValueError("this stands outside any CONTINGENCY ... END")
            is_automatic = words.next in ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
            hint = ". For each element in turn, use --outages all." * is_automatic
            self._warn(number, f"{quoted(words.line)} is not modelled, and is passed over{hint}")
            return
        try:
            self.listing.entries += [(self._label, each) for each in self._events.read(words)]
        except NotModelledError as error:
            self.listing.leave_out(self._label, number, str(error))

    def pass_over(self, number: int, line: str) -> None:
        if _EVENT.match(line):
            self._warn(number, "this follows the file's END, and is not studied")

    def _warn(self, number: int, text: str) -> None:
        self.listing.warnings.append(f"{self.listing.place.at(number)}: {text}")

    def finished(self) -> Listing:
        listing = self.listing
        filled = {label for label, _ in listing.entries} | listing.left_out.keys()
        for label in (label for label in self._started if label not in filled):
            cause = f"contingency {quoted(label)} takes nothing out"
            raise listing.place.error(self._started[label], cause)
        if self._label is not None:
            listing.warnings.append(
                f"{listing.place}: no END follows {quoted(self._label)}; check that it is complete"
            )
        return listing


class _Events:
    def __init__(self, elements: Elements) -> None:
        self._elements, self._details, self.prefers_names = elements, elements.study.details, False
        self.loads_left: dict[int, dict[str, complex]] = {}  # in this contingency, by bus and id
        self._has_ids = {
            kind: any(each.id for each in rows.values()) for kind, rows in elements.of.items()
        }

    def read(self, words: _Words) -> Sequence[Entry]:
        """What one line does."""
        out: Sequence[Entry]
        if words.next in _LOAD_SIGNS:
            out = self._load_change(words)
        elif not words.skip("BLOCK", *_VERBS):
            raise words.refusal()
        elif words.skip(*_DC_LINES):
            words.skip("LINE")
            out = [self._dc_line(words)]
        elif words.skip(*_MACHINES):
            out = [self._machine(words)]
        elif words.skip("THREEWINDING"):  # only the winding at the first bus
            out = self._branches(words, (3,))[:1]
        elif words.skip(*_BRANCHES):
            out = self._branches(words, (2, 3))
        elif words.skip("LOAD"):
            out = self._lost_load(words)
        elif words.skip("BUS"):
            out = [Action("bus", self._bus(words))]
        else:
            raise words.refusal()
        if words:
            raise words.refusal()
        return out

    def _bus(self, words: _Words) -> int:
        """By its number, its name, or its extended name, which ends in its kV."""
        words.skip("BUS")
        is_quoted, buses = words.next.startswith(("'", '"')), self._elements.buses
        text = words.take("a bus")
        named = buses.rows_named(text)
        if text.isdecimal() and not (named and self.prefers_names):
            number = buses.find(text, [])
            if is_quoted and named and number not in named:
                raise ValueError(
                    f"{quoted(text)} is ambiguous: it is the name of bus {some(named)} and the "
                    "number of another. Write BUSNAMES above it, or leave the quotes out."
                )
            return number
        if not named and (found := _KILOVOLTS.search(text)):
            name, kv = text[: found.start()], found[1] or found[2]
            if found.start() < _NAME_WIDTH < found.end() and not buses.has_name(name):
                name, kv = text[:_NAME_WIDTH], text[_NAME_WIDTH:]  # a full name touches its kV
            text, named, base_kv = name.strip(), buses.rows_named(name), self._details.base_kv
            is_number = re.fullmatch(r"\s*\d+\.?\d*", kv)
            named = [b for b in named if is_number and base_kv.get(b) == float(kv)] or named
        if len(named) > 1:
            raise ValueError(f"buses {some(named)} are all named {quoted(text)}; give the number")
        if text.isdecimal() and not named:
            raise ValueError(f"the case has no bus named {quoted(text)}")
        return named[0] if named else buses.find(text, [])

    def _load_change(self, words: _Words) -> list[Action]:
        """Such as SET BUS 7 LOAD TO 50 MW. The load keeps its power factor."""
        sign = _LOAD_SIGNS[words.take("").upper()]
        if words.next != "BUS":
            raise words.refusal()
        bus = self._bus(words)
        if not words.skip("LOAD") or words.next not in ("TO", "BY"):
            raise words.refusal()
        kept, sign = (0, 1) if words.take("").upper() == "TO" else (1, sign)
        text = words.take("the amount")
        try:
            amount = sign * float(text.removesuffix("%"))
        except ValueError:
            amount = float("nan")
        if not isfinite(amount):
            raise ValueError(f"the amount {quoted(text)} is not a number")
        if text.endswith("%") or words.skip("PERCENT", "%"):
            return self._elements.loads.change_total([bus], kept + amount / 100, 0)
        if not words.skip("MW"):
            raise words.refusal()
        return self._elements.loads.change_total([bus], kept, amount)

    def _lost_load(self, words: _Words) -> list[Action]:
        """One of several loads at a bus goes as its share of their sum in the case."""
        own = None if words.skip("FROM", "AT") else words.take("the load's id")
        words.skip("FROM", "AT")
        bus, loads = self._bus(words), self._elements.loads
        if own is None or (own == "1" and not self._has_ids["generator"]):
            return loads.change_total([bus], 0, 0)
        if not self._details.loads:
            raise NotModelledError("the study does not keep the ids of its loads")
        at_bus = self.loads_left.setdefault(bus, dict(self._details.loads.get(bus, {})))
        if loose(own) not in at_bus:
            raise ValueError(f"the case has no load at bus {bus} with the id {quoted(own)}")
        before, at_bus[loose(own)] = sum(at_bus.values()), 0
        after = sum(at_bus.values())
        parts = ("p_load", before.real, after.real), ("q_load", before.imag, after.imag)
        base = self._elements.study.base_mva
        return [
            Action(kind, bus, new / old)
            if old and new / old >= 0
            else Action(kind, bus, 1, (new - old) / base)
            for kind, old, new in parts
        ]

    def _ends(self, words: _Words) -> tuple[list[int], str]:
        """The buses, and the circuit's id."""
        words.skip("FROM", "AT")
        buses = [self._bus(words)]
        while words.skip("TO"):
            buses.append(self._bus(words))
        if words and words.next not in _CIRCUIT:
            raise words.refusal()
        return buses, words.take("its id") if words.skip(*_CIRCUIT) else "1"

    def _branches(self, words: _Words, counts: Sequence[int]) -> list[Element]:
        buses, circuit = self._ends(words)
        if len(buses) not in counts or len(set(buses)) < len(buses):
            raise words.refusal()
        if len(buses) == 2 and circuit.startswith("&"):
            return self._sections(buses, circuit)
        first = self._elements.at(buses[0], "branch")
        if len(buses) == 2:
            found = [[each] for each in first if set(each.buses) == set(buses)]
        else:
            found = [*filter(None, (self._windings(each, buses) for each in first))]
        what = f"{'branch' if len(buses) == 2 else 'transformer'} between buses {some(buses)}"
        return self._with_id(found, [each[0] for each in found], circuit, what)

    def _sections(self, ends: Sequence[int], line: str) -> list[Element]:
        """The branches of a multi-section line."""
        path = self._details.multi_section_lines.get((min(ends), max(ends), loose(line)))
        if path is None:
            raise ValueError(
                f"the case has no multi-section line {quoted(line)} between buses {some(ends)}. "
                "Only a PSS/E file holds them; in any other case, list each section."
            )
        return [
            each
            for pair in pairwise(path)
            for each in self._elements.at(pair[0], "branch")
            if set(each.buses) == set(pair)
        ]

    def _windings(self, branch: Element, buses: Sequence[int]) -> list[Element]:
        """The branches in the order of these buses, if this one leads to their star point."""
        star = sum(branch.buses) - buses[0]
        legs = self._elements.at(star, "branch")
        by_bus = {sum(leg.buses) - star: leg for leg in legs}
        return (
            [by_bus[bus] for bus in buses] if len(legs) == 3 and by_bus.keys() == {*buses} else []
        )

    def _machine(self, words: _Words) -> Element:
        own = None if words.skip("FROM", "AT") else words.take("the unit's id")
        words.skip("FROM", "AT")
        units = self._elements.at(bus := self._bus(words), "generator")
        if own is None and len(units) > 1:
            raise ValueError(f"bus {bus} has {len(units)} units, so give the id of one")
        own = own or (units and units[0].id) or "1"
        return self._with_id(units, units, own, f"unit at bus {bus}")

    def _dc_line(self, words: _Words) -> Element:
        if not words.skip("FROM"):
            name = words.take("the DC line's name")
            named = [e for e in self._elements.of["dc_line"].values() if loose(e.id) == loose(name)]
            if len(named) > 1 or (self._has_ids["dc_line"] and not named):
                raise ValueError(f"the case has {len(named) or 'no'} DC lines named {quoted(name)}")
            return named[0] if named else self._elements.find("dc_line", name)
        buses, circuit = self._ends(words)
        lines = [e for e in self._elements.at(buses[0], "dc_line") if set(e.buses) == set(buses)]
        if len(lines) == 1 and circuit == "1":
            return lines[0]
        return self._with_id(
            lines, lines, circuit, f"{NOUNS['dc_line']} between buses {some(buses)}"
        )

    def _with_id(
        self, found: Sequence[_Found], elements: Sequence[Element], wanted: str, what: str
    ) -> _Found:
        """Where the case has no ids, id k is the k-th such element, in service or not."""
        if not elements:
            raise ValueError(f"the case has no {what}")
        ids = [each.id for each in elements]
        if not self._has_ids[elements[0].kind]:
            ids = [str(k) for k in range(1, len(ids) + 1)]
        if loose(wanted) not in map(loose, ids):
            wanted = wanted.lstrip("0") or wanted
        chosen = [each for each, own in zip(found, ids, strict=True) if loose(own) == loose(wanted)]
        if len(chosen) != 1:
            cause = f"the case has {'more than one' if chosen else 'no'} {what} with the id"
            raise ValueError(f"{cause} {quoted(wanted)}. It has {some([*map(quoted, ids)])}.")
        return chosen[0]
