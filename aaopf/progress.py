"""A progress bar on standard error, drawn only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(
    label: str, total: int | None = None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yields a function that takes the number of further solves done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would be running when workers are forked
    with tqdm(desc=label, total=total, initial=done, unit=" OPF", leave=False) as bar:
        yield bar.update


@contextmanager
def activity(label: str) -> Iterator[None]:
    """Name a step that has nothing to count."""
    shown = sys.stderr.isatty()
    if shown:
        print(f"{label}...", end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if shown:
            print(" " * (len(label) + 3), end="\r", file=sys.stderr, flush=True)
