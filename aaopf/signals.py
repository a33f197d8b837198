"""Ctrl-C and termination, around code that must not meet their exception or that may drop it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def held_signals() -> Iterator[list[int]]:
    """Gives the signals that have come so far. Each is raised when the block is over."""
    held: list[int] = []
    try:
        with _handling(lambda number, _: held.append(number)):
            yield held
    finally:
        for caught in held:
            signal.raise_signal(caught)


@contextmanager
def kept_interrupts() -> Iterator[None]:
    """End in the exception of a signal, even if the block caught it, as parts of Pyomo do."""
    raised: list[BaseException] = []

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    handlers = {number: x for number, x in _handlers().items() if callable(x)}
    try:
        with _handling(handle, handlers):
            yield
    finally:
        if raised:
            raise raised[0] from None


def _handlers() -> dict[int, Any]:
    """Those that may be replaced. Only the main thread has any."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    found = {int(number): signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    return {number: x for number, x in found.items() if x not in (signal.SIG_IGN, None)}


@contextmanager
def _handling(
    handle: Callable[[int, FrameType | None], None], replaced: dict[int, Any] | None = None
) -> Iterator[None]:
    replaced = _handlers() if replaced is None else replaced
    for number in replaced:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in replaced.items():
            if signal.getsignal(number) is handle:  # or else the block has set its own
                signal.signal(number, handler)
