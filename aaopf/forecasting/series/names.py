"""Match the names in a time series with those of the sources."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from aaopf.files.sheets import normal
from aaopf.files.text import loose, quoted, some
from aaopf.forecasting.series.units import split_unit

_LIKENESS = 0.7  # of a misspelling to the name that was meant, on difflib's scale
_MOST_GUESSES = 50  # titles; each is compared with every name that is left


def match_names(titles: Sequence[str], names: Collection[str]) -> list[str | None]:
    """The name that each title stands for, or None. Case, blanks and units are ignored."""
    known = set(names)
    forms = Counter(map(_plain, known))
    plain = {_plain(name): name for name in known if forms[_plain(name)] == 1}
    matches = [title if title in known else plain.get(_plain(title)) for title in titles]
    # "Demand (MW) (Adjusted)" does not stand for Demand where "Demand (MW)" is there too.
    for bare in _without_unit, lambda title: split_unit(title).before:
        left = plain.keys() - {_plain(name) for name in matches if name}
        for k, title in enumerate(titles):
            if not matches[k] and (form := _plain(bare(title))) in left:
                matches[k] = plain[form]
    seen: dict[str, str] = {}
    for title, name in zip(titles, matches, strict=True):
        if name in seen:
            raise ValueError(f"{quoted(seen[name])} and {quoted(title)} both stand for {name}")
        if name:
            seen[name] = title
    return matches


def refuse_near_misses(unknown: Sequence[str], absent: Iterable[str]) -> None:
    """Raise ValueError for a title that is nearly a name which no title has."""
    names = {normal(name): name for name in absent}
    for title in unknown[:_MOST_GUESSES]:
        bare = normal(split_unit(title).before)[:60]
        if close := difflib.get_close_matches(bare, names, 1, _LIKENESS):
            meant = quoted(names[close[0]])
            raise ValueError(f"{quoted(title)} is not a known name. Did you mean {meant}?")


def longer_titles(names: Iterable[str], titles: Sequence[str]) -> str:
    """Advice for a message, if a name that has no column is a part of some titles."""
    for name in names:
        part = re.compile(rf"(?<![^\W_]){re.escape(_plain(name))}(?![^\W_])")
        if whole := [
            repr(" ".join(title.split())) for title in titles if part.search(_plain(title))
        ]:
            return f"{quoted(name)} is only a part of {some(whole)}. Give the whole title"
    return ""


def listed(names: Iterable[str]) -> str:
    """Some names for a message."""
    return some([quoted(name) for name in names])


def _plain(name: str) -> str:
    return loose(name.replace("_", " "))


def _without_unit(title: str) -> str:
    before, _, after = split_unit(title)
    return f"{before} {after}"
