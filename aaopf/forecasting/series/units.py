"""The units that titles state, and the way from each to MW."""

import re
from typing import NamedTuple

import numpy as np

from aaopf.forecasting.series.dates import HOUR
from aaopf.forecasting.series.times import Floats, Integers

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_WORDS = {"kilo": "k", "mega": "m", "giga": "g", "watt": "w", "hour": "h"}
_PER = r"(?: ?(?:/|per) ?(?:h|\d+ ?min\w*|1/4 ?h|qh|mtu|interval|period))?"
_UNIT = (
    rf"(?:(?:thousand|million|tsd\.|mio\.|万) ?)?"
    rf"(?:[kmg]w(?:[ ·*]?h)?|t?wh|(?:kilo|mega|giga)watt(?:[- ]?hour)?s?){_PER}"
    r"|p\.?u\.?|%"
)
_ALONE = re.compile(rf"[(\[]? ?(?:in )?({_UNIT}|w) ?[)\]]?", re.IGNORECASE)
_BRACKETED = re.compile(
    rf"[(\[](?:[^()\[\]/]*?[ ,])??({_UNIT}|(?<=\[)w)(?:,[^()\[\]]*)? ?[)\]]", re.I
)
# A number before it is a plant's size, as in "Roof 500 kW", and KW is German for a power station.
_LAST = re.compile(
    rf"(?:(?<![\d_ /])(?: in |,? |_)|(?<=\d)_|(?<=\d) in )(?!(?-i:KW)$)({_UNIT})$"
    r"|(?<=[a-z])(?-i:([kMG]Wh?))$",
    re.IGNORECASE,
)
_AFTER_A_NUMBER = re.compile(r"(?<=\d) (mw|[kmg]wh)$", re.IGNORECASE)
# Among other words, only a unit that is no part of a name, a size or a price.
_ANYWHERE = re.compile(r"(?<![^\W_])(?<!\d )(?<!\S/)(?<!per )((?i:[kmg]wh)|kW)(?![^\W_]|/)")
_STATED = re.compile(rf"(?:\bin|\bunits?|\beinheit|[(\[])[ :=,;]*({_UNIT})(?![\w/])", re.IGNORECASE)


class Title(NamedTuple):
    before: str
    unit: str
    after: str


def split_unit(title: str) -> Title:
    found = _BRACKETED.search(title)
    if found and re.search(r"\d ?$", title[found.start() : found.start(1)]):
        found = None
    found = found or _LAST.search(title) or _AFTER_A_NUMBER.search(title) or _ANYWHERE.search(title)
    if found:
        unit = next(filter(None, found.groups()))
        return Title(title[: found.start()].strip(" _"), unit, title[found.end() :].strip())
    return Title(title, "", "")


def unit_alone(cell: str) -> str:
    """The unit that a cell holds, if it holds nothing else."""
    found = _ALONE.fullmatch(cell)
    return found[1] if found else ""


def unit_in(remark: str) -> str:
    """The unit that a line above the header gives, as in "All values in MWh"."""
    found = _STATED.search(remark) or _ANYWHERE.search(remark)
    return found[1] if found and found[1][0] not in "%pP" else ""


def is_energy(unit: str) -> bool:
    return bool(re.match(r".?wh(?!(/|per)h$)", _short(unit)))


def in_mw(values: Floats, unit: str, lengths: Integers) -> Floats:
    """`lengths` are those of the rows, in seconds. Raises ValueError for a share of something."""
    prefix, is_power, _ = _short(unit or "mw").partition("w")
    if not is_power or prefix not in _PREFIXES:
        raise ValueError(f"is in {unit}. Give the values in MW.")
    if is_energy(unit):
        values = values * (HOUR / lengths)
    return values if prefix == "m" else np.round(values * _PREFIXES[prefix], 9)


def _short(unit: str) -> str:
    short = re.sub("[- ·*]", "", unit.lower())
    for word, letter in _WORDS.items():
        short = short.replace(word, letter)
    return short
