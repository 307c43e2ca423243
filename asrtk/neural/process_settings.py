"""Settings of the whole process that a running network needs. A program that embeds us gets its own back."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# oneDNN keeps a plan for each length of recording. These pin the heap, by some 20 MB an utterance, so only
# those that the layers of one pass share are kept. It reads the variables when it first makes a plan.
_PLAN_CACHES = {"ONEDNN_PRIMITIVE_CACHE_CAPACITY": "24", "LRU_CACHE_CAPACITY": "1"}


class _ProcessSettings:
    """They are set when a network first needs them, and restored when the last user of any network ends."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._added_variables: list[str] = []
        self._callers_threads: int | None = None

    def prepare_torch(self, threads: int) -> None:
        import torch

        with self._lock:
            for name in _PLAN_CACHES.keys() - os.environ.keys():
                os.environ[name] = _PLAN_CACHES[name]
                self._added_variables.append(name)
            self._callers_threads = self._callers_threads or torch.get_num_threads()
            torch.set_num_threads(threads)

    @contextmanager
    def restored_afterwards(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._callers_threads:
                    sys.modules["torch"].set_num_threads(self._callers_threads)  # OpenMP keeps it by thread
                if not self._users:
                    self._callers_threads = None
                    while self._added_variables:
                        os.environ.pop(self._added_variables.pop(), None)


process_settings = _ProcessSettings()
