"""Checking a Python caller's arguments, and giving them the forms that the workflows take."""

import numbers
import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn

from asrtk.base import limits
from asrtk.base.errors import AsrtkError, Cancelled, UsageError
from asrtk.base.text import text_encoding, tidy
from asrtk.corpus.audio.sources import RAW_FORMATS, headerless
from asrtk.corpus.datadir import DataDir
from asrtk.corpus.in_memory import data_in_memory
from asrtk.corpus.writing_files import read_writing
from asrtk.language.word_lists import read_word_list, tidy_entries
from asrtk.language.writing import Writing

StrPath = str | os.PathLike[str]
_ALMOST_DONE = 0.99  # only the end of the call reports 1
_LONGEST_PATH_SHOWN = 255
_FILE_NAME = re.compile(r"\S*[/\\]\S*|\S+\.[a-z]{2,8}")


def refuse(name: str, expected: str, given: object) -> NoReturn:
    shown = f"{given!r:.40}" if isinstance(given, str | numbers.Real | None) else type(given).__name__
    raise UsageError(f"`{name}=` must be {expected}, not {shown}")


def is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def as_path(given: Any, name: str) -> Path:
    if not is_path(given) or given == "":
        refuse(name, "a path", given)
    path = Path(os.fsdecode(given))
    try:
        path.exists()
    except OSError as error:  # a folder that may not be entered, or a long text given in place of a path
        shown = path if len(str(path)) <= _LONGEST_PATH_SHOWN else f"{path!s:.40}..."
        raise AsrtkError(f"{shown}: cannot be used as the path `{name}=`: {error.strerror}") from error
    return path


def optional_path(given: object, name: str) -> Path | None:
    return None if given is None else as_path(given, name)


def optional_text(given: object, name: str, expected: str) -> str | None:
    if given is None or (isinstance(given, str) and given.strip()):
        return given
    refuse(name, expected, given)


def optional_number(given: Any, name: str, least: int, most: int | None = None) -> int | None:
    if given is None:
        return None
    is_whole = isinstance(given, numbers.Integral) and not isinstance(given, bool)
    if not is_whole or given < least or (most is not None and given > most):
        refuse(name, f"a whole number from {least} " + ("up" if most is None else f"to {most}"), given)
    return int(given)


def as_language(given: object) -> str | None:
    return optional_text(given, "language", 'a code such as "en", or a name')


def terms_or_file(words: Any) -> Path | tuple[str, ...]:
    """A string is a file's name, so one term goes in a list too."""
    expected = 'a list of terms, such as ["Özdemir"], or a file of them'
    if words is None:
        return ()
    if is_path(words):
        if isinstance(words, str) and not os.path.exists(words):
            raise UsageError(f"{words}: no such file; `words=` must be {expected}")
        return as_path(words, "words")
    if not isinstance(words, Iterable) or isinstance(words, bytes | Mapping):
        refuse("words", expected, words)
    terms = list(words)
    for term in terms:
        if not isinstance(term, str):
            refuse("words", "a list of strings", term)
    # A set has no order of its own, and the order of terms can change a result.
    return tuple(tidy_entries(map(tidy, sorted(terms) if isinstance(words, set | frozenset) else terms)))


def as_terms(words: object) -> tuple[str, ...]:
    terms = terms_or_file(words)
    return tuple(read_word_list(terms)) if isinstance(terms, Path) else terms


def as_writing(text: Any) -> Writing | None:
    """A string is the writing itself, unless it names a file or a folder. A list may hold both."""
    expected = "your writing as a string or a list of lines, or the path of a file or folder"
    if text is None:
        return None
    if isinstance(text, str) and _FILE_NAME.fullmatch(text) and not os.path.exists(text):
        raise UsageError(f"{text}: no such file; `text=` must be {expected}")
    if is_path(text):
        is_writing = isinstance(text, str) and not os.path.exists(text)
        return read_writing([text if is_writing else as_path(text, "text")])
    if not isinstance(text, Iterable) or isinstance(text, bytes | Mapping):
        refuse("text", expected, text)
    lines, files = [], []
    for item in sorted(text, key=str) if isinstance(text, set | frozenset) else text:
        if not is_path(item):
            refuse("text", expected, item)
        if isinstance(item, str) and not (_FILE_NAME.fullmatch(item) and os.path.exists(item)):
            lines.append(item.rstrip("\r\n"))
        else:
            files.append(as_path(item, "text"))
    return read_writing([*files, "\n".join(lines)])


def several_recordings(audio: object) -> list[Any] | None:
    """None if this is one recording, as a list of numbers is."""
    if isinstance(audio, Iterator) and not hasattr(audio, "read"):
        return list(audio)
    if not isinstance(audio, list | tuple) or (
        audio and all(isinstance(item, numbers.Real) for item in audio[:2])
    ):
        return None
    if len(audio) == 2 and any(isinstance(item, numbers.Real) for item in audio):
        raise UsageError("give the samples alone, and their rate as `rate=`")
    return list(audio)


def speech_to_learn(
    given: Any, name: str, rate: int | None, speaker: str | None, needs_text: bool
) -> Path | DataDir:
    """The argument `name`: a path, (audio, transcript) pairs, or recordings alone if no text is needed."""
    if is_path(given):
        return as_path(given, name)
    expected = "a path, or a list of (audio, transcript) pairs"
    is_audio = isinstance(given, bytes | bytearray) or hasattr(given, "read") or hasattr(given, "shape")
    if is_audio or isinstance(given, Mapping) or not isinstance(given, Iterable):
        refuse(name, expected, given)
    recordings, texts = [], []
    for number, item in enumerate(given, 1):
        if isinstance(item, tuple | list) and len(item) == 2:
            recordings.append(item[0])
            texts.append(item[1])
        elif needs_text:
            advice = "; `unsupervised=True` needs no transcripts" if name == "data" else ""
            raise UsageError(f"`{name}=` must be {expected}, but item {number} is no pair{advice}")
        else:
            recordings.append(item)
    return data_in_memory(
        recordings, texts if needs_text else None, rate=rate, speaker=speaker, name=f"the {name}"
    )


@contextmanager
def reading(
    encoding: str | None, raw_rate: int | None = None, raw_format: str | None = None
) -> Iterator[None]:
    """How this thread reads the files that do not say what they hold."""
    raw_rate = optional_number(raw_rate, "raw_rate", limits.MIN_SAMPLE_RATE, limits.MAX_SAMPLE_RATE)
    if raw_format not in (None, *RAW_FORMATS):
        refuse("raw_format", "one of " + ", ".join(RAW_FORMATS), raw_format)
    if raw_format and not raw_rate:
        raise UsageError("`raw_format=` needs `raw_rate=`")
    with ExitStack() as stack:
        if encoding := optional_text(encoding, "encoding", 'a name such as "cp1251"'):
            stack.enter_context(text_encoding(encoding))
        if raw_rate:
            stack.enter_context(headerless(raw_rate, raw_format or "s16le"))
        yield


class Watcher:
    """Tells the caller of each advance, one thread at a time, and stops the job once it is cancelled."""

    def __init__(self, progress: Callable[[float], object] | None, cancel: threading.Event | None) -> None:
        if progress is not None and not callable(progress):
            refuse("progress", "a function that takes the share done", progress)
        if cancel is not None and not hasattr(cancel, "is_set"):
            refuse("cancel", "a threading.Event", cancel)
        self._progress, self._cancel = progress, cancel
        self._shown, self._has_ended, self._lock = -1.0, False, threading.Lock()

    def __call__(self, share: float) -> None:
        with self._lock:
            self._raise_if_stopped()
            if self._progress and (share := min(share, _ALMOST_DONE)) > self._shown:
                self._shown = share
                self._progress(share)
                self._raise_if_stopped()

    def _raise_if_stopped(self) -> None:
        if self._has_ended or (self._cancel is not None and self._cancel.is_set()):
            raise Cancelled("adapting was cancelled; the model is as it was")

    def __enter__(self) -> "Watcher":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        with self._lock:
            self._has_ended = True  # so that workers which outlive a failed call stop too
        if self._progress and error_type is None:
            self._progress(1.0)


def optional_minutes(given: object) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, int | float) or not given > 0:
        raise UsageError(f"`minutes=` must be a number above 0, not {given!r}")
    return float(given)
