"""Read an outage list that is a PSS/E contingency description file."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from aaopf.files.cells import Place
from aaopf.files.text import loose, quoted, some
from aaopf.inputs.outages.elements import NOUNS, Elements, Listing
from aaopf.study.details import Element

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
_IGNORED = ("COM", "BUSNUMBERS", "BUSNAMES")
_VERBS = ("OPEN", "TRIP", "DISCONNECT", "REMOVE")
_BRANCHES = ("BRANCH", "LINE", "TRANSFORMER", "XFMR")
_MACHINES = ("UNIT", "MACHINE", "GENERATOR", "GEN")
_DC_LINES = ("TWOTERMDC", "VSCDC", "DCLINE", "DC")
_KILOVOLTS = re.compile(r"\s*\d+\.\d*$|\s+\d+$")  # that end an extended bus name
_NOT_MODELLED = (
    "is not modelled. An outage opens a branch, removes a unit, disconnects a bus or blocks a "
    "DC line. For each element in turn, use --outages all."
)


class _Words:
    """The words of one line, taken from the left."""

    def __init__(self, line: str) -> None:
        self.line, self._left = line.strip(), list[str]()
        for match in _WORD.finditer(line.translate(_CURLY)):
            if match.lastgroup == "unclosed":
                raise ValueError("a quote is not closed")
            if match.lastgroup == "word":
                self._left.append(match[0])
            if self._left and self._left[0].upper() in _IGNORED:
                self._left = []
                break

    def __bool__(self) -> bool:
        return bool(self._left)

    def skip(self, *keywords: str) -> bool:
        """Take the next word if it is one of these."""
        found = bool(self._left) and self._left[0].upper() in keywords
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
        return ValueError(f"{quoted(self.line)} {_NOT_MODELLED}")


def read_con(text: str, path: Path, elements: Elements) -> Listing:
    listing, events = Listing(Place(str(path))), _Events(elements)
    started: dict[str, int] = {}  # the line of each label
    label = None
    text = _BLOCK_COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if not (words := _Words(line)):
                continue
            if words.skip("END"):
                label = None
                if words and not words.skip("CONTINGENCY", "OF"):
                    raise words.refusal()
            elif words.skip("CONTINGENCY"):
                if not (label := " ".join(" ".join(words.rest()).split())):
                    raise ValueError("the contingency has no name")
                if (first := started.setdefault(label, number)) != number:
                    raise ValueError(f"line {first} already has a contingency {quoted(label)}")
            else:
                out = events.read(words)
                if label is None:
                    raise ValueError("this stands outside any CONTINGENCY ... END")
                listing.entries += [(label, each) for each in out]
        except ValueError as error:
            raise listing.place.error(number, str(error)) from None
    filled = {name for name, _ in listing.entries}
    for name in (name for name in started if name not in filled):
        raise listing.place.error(started[name], f"contingency {quoted(name)} takes nothing out")
    if label is not None:
        listing.warnings.append(
            f"{path}: no END follows {quoted(label)}; check that it is complete"
        )
    return listing


class _Events:
    def __init__(self, elements: Elements) -> None:
        self._elements = elements
        self._has_ids = {
            kind: any(each.id for each in rows.values()) for kind, rows in elements.of.items()
        }

    def read(self, words: _Words) -> list[Element]:
        """What one line takes out."""
        if not words.skip("BLOCK", *_VERBS):
            raise words.refusal()
        if words.skip(*_DC_LINES):
            words.skip("LINE")
            out = [self._dc_line(words)]
        elif words.skip(*_MACHINES):
            out = [self._machine(words)]
        elif words.skip("THREEWINDING"):  # only the winding at the first bus
            out = self._branches(words, (3,))[:1]
        elif words.skip(*_BRANCHES):
            out = self._branches(words, (2, 3))
        elif words.skip("BUS"):
            out = self._elements.of_bus(self._bus(words))
        else:
            raise words.refusal()
        if words:
            raise words.refusal()
        return out

    def _bus(self, words: _Words) -> int:
        words.skip("BUS")
        name, buses = words.take("a bus"), self._elements.buses
        if not (name.isdecimal() or buses.has_name(name)):
            name = _KILOVOLTS.sub("", name) or name
        return buses.find(name, [])

    def _ends(self, words: _Words) -> tuple[list[int], str]:
        """The buses, and the circuit's id."""
        words.skip("FROM", "AT")
        buses = [self._bus(words)]
        while words.skip("TO"):
            buses.append(self._bus(words))
        return buses, words.take("its id") if words.skip("CIRCUIT", "CKT", "ID") else "1"

    def _branches(self, words: _Words, counts: Sequence[int]) -> list[Element]:
        buses, circuit = self._ends(words)
        if len(buses) not in counts or len(set(buses)) < len(buses):
            raise words.refusal()
        first = self._elements.at(buses[0], "branch")
        if len(buses) == 2:
            found = [[each] for each in first if set(each.buses) == set(buses)]
        else:
            found = [*filter(None, (self._windings(each, buses) for each in first))]
        what = f"{'branch' if len(buses) == 2 else 'transformer'} between buses {some(buses)}"
        return self._with_id(found, [each[0] for each in found], circuit, what)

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
