"""The limit on a recording's length, which a server lowers for uploads."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from asrtk.base import limits
from asrtk.base.errors import AsrtkError

_MOST_VALUES_A_SECOND = 384_000  # eight channels at 48 kHz; a small file can claim a hundred times that
_longest_seconds: ContextVar[float | None] = ContextVar("longest_seconds", default=None)


class TooLong(AsrtkError):
    """A recording is over the limit."""


@contextmanager
def no_longer_than(seconds: float) -> Iterator[None]:
    """Decoding stops as soon as it passes this, whatever the file's header says."""
    token = _longest_seconds.set(seconds)
    try:
        yield
    finally:
        _longest_seconds.reset(token)


def check_length(seconds: float, values_a_second: int, name: object, advice: str = "") -> None:
    if (longest := _longest_seconds.get()) is not None:
        longest *= min(1, _MOST_VALUES_A_SECOND / values_a_second)
        if seconds > longest:
            raise TooLong(f"{name}: is longer than the limit of {longest:.4g} seconds")
    elif seconds > limits.MAX_UTTERANCE_HOURS * 3600:
        raise TooLong(f"{name}: is longer than the limit of {limits.MAX_UTTERANCE_HOURS} hours{advice}")
