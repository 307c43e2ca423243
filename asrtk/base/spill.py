"""A cache that overflows from memory to a private scratch folder."""

import mmap
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")

_MEMORY_BYTES, _DISK_BYTES = 8 << 20, 4 << 30
_ALIGNMENT = 64  # bytes, for the arrays in a file


def _pickled(value: object) -> list[memoryview]:
    """The pickle, and then each array's bytes, which are not copied."""
    arrays: list[pickle.PickleBuffer] = []
    structure = pickle.dumps(value, pickle.HIGHEST_PROTOCOL, buffer_callback=arrays.append)
    return [memoryview(structure), *(array.raw() for array in arrays)]


def _write(path: Path, parts: list[memoryview]) -> None:
    path.unlink(missing_ok=True)  # arrays may still lie in the old file
    with path.open("wb") as file:
        for part in parts:
            file.write(part)
            file.write(bytes(-len(part) % _ALIGNMENT))


def _read(path: Path, sizes: list[int]) -> Any:
    """The arrays lie in the mapped file, since copying them would take a twentieth of a training's time."""
    with path.open("rb") as file:
        rest, parts = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)), []
    for size in sizes:
        parts.append(rest[:size])
        rest = rest[size + -size % _ALIGNMENT :]
    return pickle.loads(parts[0], buffers=parts[1:])


class Spill:
    """Each slot holds the latest version of one value. What fits nowhere is made again when it is needed."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        # By slot: the version, the sizes of its parts, and the value or its file.
        self._slots: dict[str, tuple[object, list[int], Any]] = {}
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
                    return _read(entry[2], entry[1])
            with self._lock:
                self._free[isinstance(self._slots.pop(slot)[2], Path)] += sum(entry[1])
        value = make()
        parts = _pickled(value)
        size = sum(sizes := [len(part) for part in parts])
        with self._lock:
            on_disk = size > self._free[False]
            if on_disk and size > self._free[True]:
                return value
            self._free[on_disk] -= size
        with suppress(OSError):  # a full disk costs only time
            if on_disk:
                _write(self._folder / slot, parts)
            self._slots[slot] = version, sizes, self._folder / slot if on_disk else value
        return value
