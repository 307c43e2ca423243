"""A cache that overflows from memory to a private scratch folder."""

import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")

_MEMORY_BYTES, _DISK_BYTES = 8 << 20, 4 << 30


class Spill:
    """Each slot holds the latest version of one value. What fits nowhere is made again when it is needed."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._slots: dict[str, tuple[object, int, Any]] = {}  # version, size, and the value or its file
        self._free = {False: _MEMORY_BYTES, True: _DISK_BYTES}  # by whether on disk

    def get(self, slot: str, version: object, make: Callable[[], Value]) -> Value:
        """Threads must use different slots."""
        if self._folder is None:
            return make()
        if entry := self._slots.get(slot):
            if entry[0] == version:
                with suppress(OSError):  # the system may have cleaned up
                    if not isinstance(entry[2], Path):
                        return entry[2]
                    with entry[2].open("rb") as file:
                        return pickle.load(file)
            with self._lock:
                self._free[isinstance(self._slots.pop(slot)[2], Path)] += entry[1]
        value = make()
        size = len(data := pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        with self._lock:
            on_disk = size > self._free[False]
            if on_disk and size > self._free[True]:
                return value
            self._free[on_disk] -= size
        with suppress(OSError):  # a full disk costs only time
            if on_disk:
                (self._folder / slot).write_bytes(data)
            self._slots[slot] = version, size, self._folder / slot if on_disk else value
        return value
