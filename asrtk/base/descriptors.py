"""Reading at an offset, by threads that share a descriptor."""

import os
import threading

_seeking = threading.Lock()


def read_at(descriptor: int, count: int, offset: int) -> bytes:
    """`os.pread`, which Windows lacks."""
    if hasattr(os, "pread"):
        return os.pread(descriptor, count, offset)
    with _seeking:
        os.lseek(descriptor, offset, os.SEEK_SET)
        return os.read(descriptor, count)
