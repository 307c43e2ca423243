"""Going through many utterances or speakers: threads, shards, progress and skip counts."""

import itertools
import logging
import math
import os
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from asrtk.base.errors import AsrtkError, UtteranceError

log = logging.getLogger("asrtk")
Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_BETWEEN_LOG_LINES = 10
_SECONDS_ASLEEP = 0.2
_users_thread_limit: str | None = None  # what OMP_NUM_THREADS was, once the program has overwritten it


@dataclass(frozen=True)
class Shard:
    """Part `index` of `count`, counted from 1."""

    index: int = 1
    count: int = 1

    def of(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[len(items) * (self.index - 1) // self.count : len(items) * self.index // self.count]


def part_of(items: Sequence[Item], shard: Shard | None) -> Sequence[Item]:
    return items if shard is None else shard.of(items)


def use_one_library_thread() -> None:
    """For the program, whose commands run in parallel over utterances: BLAS threads on top only burn CPU."""
    global _users_thread_limit
    _users_thread_limit = os.environ.get("OMP_NUM_THREADS", "")
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"


def granted_cores() -> int:
    """Count the cores that affinity, OMP_NUM_THREADS, Slurm and a container's quota leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "") if _users_thread_limit is None else _users_thread_limit
    outermost = limit.partition(",")[0].strip()  # OpenMP takes a number for each level of nesting
    if outermost.isdecimal() and int(outermost):
        cores = min(cores, int(outermost))
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if slurm.isdecimal():
        cores = min(cores, int(slurm))
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        pass  # no quota
    return max(cores, 1)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item], jobs: int) -> Iterator[Result]:
    """Map in order, with few results waiting at a time, so that memory does not grow with the batch.

    Threads suffice because the kernels release the GIL, and they cannot outlive the command.
    """
    if jobs <= 1:
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor, wait

    pool = ThreadPoolExecutor(jobs)
    pending: deque[Future[Result]] = deque()

    def oldest() -> Result:
        # A signal that reaches a worker thread is handled only when this one wakes.
        while not pending[0].done():
            wait([pending[0]], _SECONDS_ASLEEP)
        return pending.popleft().result()

    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > 3 * jobs:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


stop_notes: dict[object, str] = {}  # what a signal's handler adds to its message, by the job that asks
_watcher: ContextVar[Callable[[float], object] | None] = ContextVar("watcher", default=None)


@contextmanager
def watching_progress(show: Callable[[float], object]) -> Iterator[None]:
    """Give `show` the share done of each job of several steps, in place of a bar.

    It hears only of this thread's jobs, and their workers'. It may stop a job by raising an exception.
    """
    token = _watcher.set(show)
    try:
        yield
    finally:
        _watcher.reset(token)


def report_progress(share: float) -> None:
    """A share may be lower than an earlier one, so a watcher shows the highest."""
    if show := _watcher.get():
        show(share)


def check_cancelled() -> None:
    """Give a watcher the chance to stop the job."""
    report_progress(0.0)


@contextmanager
def progress_span(first: float, last: float) -> Iterator[None]:
    """What is done within is this part of the watched job."""
    show = _watcher.get()
    with watching_progress(lambda share: show(first + share * (last - first))) if show else nullcontext():
        yield


def is_watched() -> bool:
    return _watcher.get() is not None


@contextmanager
def ticking(total: int, label: str, is_preparation: bool = False) -> Iterator[Callable[[], object]]:
    """Yields what to call after each step: a bar on a terminal, and an occasional plain line in a log.

    A preparation counts as no progress for a watcher, which would take its end for that of the job.
    """
    if is_watched():
        steps = itertools.count(1)
        yield lambda: report_progress(0.0 if is_preparation or total < 2 else next(steps) / total)
        return
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from tqdm import tqdm
        from tqdm.contrib.logging import logging_redirect_tqdm

        with logging_redirect_tqdm([log]), tqdm(total=total, desc=label, leave=False) as bar:
            yield bar.update
        return
    done, started = 0, time.monotonic()
    last_line = started

    def tick() -> None:
        nonlocal done, last_line
        done, now = done + 1, time.monotonic()
        if now - last_line > _SECONDS_BETWEEN_LOG_LINES and done < total:
            log.info("%s: %d of %d, %.0f s left", label, done, total, (now - started) * (total / done - 1))
            last_line = now

    yield tick


def progress(items: Iterable[Item], total: int, label: str, is_preparation: bool = False) -> Iterator[Item]:
    with ticking(total, label, is_preparation) as tick:
        for item in items:
            yield item
            tick()


def chunks(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def sample_of(names: Iterable[str], most: int = 5) -> str:
    """List a few names for a message."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


class Skips:
    """The utterances that a batch left out, each with its reason."""

    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self.reasons)

    def add(self, utterance: str, error: UtteranceError) -> None:
        if utterance not in self.reasons:
            log.warning("skipping %s: %s", utterance, error)
        self.reasons[utterance] = error.reason

    def add_all(self, utterances: Sequence[str], reason: str, detail: str) -> None:
        """Many with one cause make one line."""
        if utterances:
            log.warning("skipping %s: %s: %s", sample_of(utterances, 20), reason, detail)
        self.reasons.update(dict.fromkeys(utterances, reason))

    def __str__(self) -> str:
        counts = Counter(self.reasons.values()).most_common()
        detail = ", ".join(f"{count} {reason}" for reason, count in counts)
        return f"{len(self)} skipped" + (f" ({detail})" if detail else "")

    def require_some(self, used: int, source: object, shard: Shard | None = None) -> None:
        """Doing nothing is never a success. One shard of several may be empty: `merge` judges the whole."""
        if not used and shard is not None and shard.count > 1:
            log.warning("shard %d/%d of %s is empty", shard.index, shard.count, source)
        elif not used:
            raise AsrtkError(f"{source}: no usable utterance; {self}")
