"""Memory through which a forked worker gets an item and gives its answer.

A pipe would copy each of a large array's bytes six times.
"""

import pickle
from contextlib import suppress
from mmap import mmap
from typing import Any

_SLOT_BYTES = 2**24  # only the pages that are written take memory
Sent = bytes | None  # a pickle, or None for one that lies in the task's slot


class Slots:
    """Made before the fork. A slot serves one task, until its answer has been taken."""

    def __init__(self, count: int) -> None:
        self._slots: list[mmap] = []
        with suppress(OSError):  # as under a limit on the address space
            self._slots = [mmap(-1, _SLOT_BYTES) for _ in range(count)]
        self._free = list(range(len(self._slots)))

    def reserve(self) -> int | None:
        return self._free.pop() if self._free else None

    def release(self, slot: int | None) -> None:
        if slot is not None:
            self._free.append(slot)

    def put(self, slot: int | None, value: object) -> Sent:
        if slot is not None:
            self._slots[slot].seek(0)
            with suppress(ValueError):  # too large
                pickle.dump(value, self._slots[slot], pickle.HIGHEST_PROTOCOL)
                return None
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    def get(self, slot: int | None, sent: Sent) -> Any:
        if sent is not None:
            return pickle.loads(sent)
        assert slot is not None
        return pickle.loads(self._slots[slot])
