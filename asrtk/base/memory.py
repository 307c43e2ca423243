"""glibc returns each large temporary array to the kernel, and faulting it in again is slow."""

import atexit
import gc
import sys
from weakref import WeakSet

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_is_our_process = False
_to_be_freed: WeakSet[object] = WeakSet()


def _tune(settings: dict[int, int]) -> None:
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for name, value in settings.items():
                mallopt(name, value)


def free_before_exit(resource: object) -> None:
    """For an object whose library complains if it is left, as it would be in the cycles of a traceback."""
    _to_be_freed.add(resource)


def _skip_last_collection() -> None:
    if not _to_be_freed:
        gc.freeze()


def reuse_freed_memory() -> None:
    """Tune malloc and gc, which saves a tenth of the time. For the command line only, not the library."""
    global _is_our_process
    _is_our_process = True
    # A lexicon's many small objects would be searched for cycles again and again, and once more at the end.
    gc.set_threshold(50_000)
    atexit.register(_skip_last_collection)
    _tune({_TRIM_THRESHOLD: 64 << 20, _MMAP_THRESHOLD: 32 << 20})


def reuse_huge_blocks() -> None:
    """Reuse even the arrays of attention layers, which exceed any threshold and a thread's arena.

    This saves Whisper a third of its time.
    """
    if _is_our_process:
        _tune({_TRIM_THRESHOLD: 1 << 29, _MMAP_MAX: 0, _ARENA_MAX: 1})
