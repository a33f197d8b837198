"""Match the names in a time series with those of the sources."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from aaopf.inputs.tables.sheets import normal
from aaopf.inputs.text import loose, quoted, some

_UNIT = re.compile(r"[ _]*[\[( _](mw|kw|gw|p\.?u\.?|%)[\])]?$", re.IGNORECASE)
_LIKENESS = 0.7  # of a misspelling to the name that was meant, on difflib's scale
_MOST_GUESSES = 50  # titles; each is compared with every name that is left


def match_names(titles: Sequence[str], names: Collection[str]) -> list[str | None]:
    """The name that each title stands for, or None. Case, blanks and a unit of MW are forgiven.

    Raises ValueError for a title that is nearly a name which no other title has.
    """
    known = set(names)
    forms = Counter(map(_plain, known))
    plain = {_plain(name): name for name in known if forms[_plain(name)] == 1}
    matches = [title if title in known else _loosely(title, plain) for title in titles]
    seen: dict[str, str] = {}
    for title, name in zip(titles, matches, strict=True):
        if name in seen:
            raise ValueError(f"{quoted(seen[name])} and {quoted(title)} both stand for {name}")
        if name:
            seen[name] = title
    absent = {normal(name): name for name in names if name not in seen}
    unknown = [title for title, name in zip(titles, matches, strict=True) if not name]
    for title in unknown[:_MOST_GUESSES]:
        if close := difflib.get_close_matches(normal(title)[:60], absent, 1, _LIKENESS):
            meant = quoted(absent[close[0]])
            raise ValueError(f"{quoted(title)} is not a known name. Did you mean {meant}?")
    return matches


def listed(names: Iterable[str]) -> str:
    """Some names for a message."""
    return some([quoted(name) for name in names])


def _plain(name: str) -> str:
    return loose(name.replace("_", " "))


def _loosely(title: str, names: dict[str, str]) -> str | None:
    unit = _UNIT.search(title)
    if _plain(title) in names or not unit:
        return names.get(_plain(title))
    name = names.get(_plain(title[: unit.start()]))
    if name and unit[1].lower() != "mw":
        raise ValueError(f"{quoted(title)} is in {unit[1]}. Give the values in MW.")
    return name
