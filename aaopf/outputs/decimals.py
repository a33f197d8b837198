"""How many decimals a reader sees, so that the powers of a small system do not round to zero."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from math import floor, isfinite, log10
from typing import Any

USUAL = 2
_decimals = ContextVar("decimals", default=USUAL)


def decimals() -> int:
    """Those of the result that is being shown."""
    return _decimals.get()


@contextmanager
def showing(summary: Mapping[str, Any]) -> Iterator[None]:
    """Two decimals from 10 MW of load up, and one more for each power of ten below."""
    resolution = summary.get("resolution_mw") or 0.01
    token = _decimals.set(max(USUAL, -1 - floor(log10(resolution) + 1e-9)))
    try:
        yield
    finally:
        _decimals.reset(token)


def visible(value: float, least: int = USUAL) -> str:
    """For a value that is more than a solver's noise: at least two significant digits."""
    needed = 1 - floor(log10(abs(value))) if value and isfinite(value) else 0
    return f"{value + 0.0:,.{max(least, needed)}f}"
