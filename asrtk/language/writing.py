"""The user's own writing, as sentences."""

import functools
import hashlib
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from asrtk.base import limits
from asrtk.base.errors import AsrtkError

_MAX_UNPACKED_BYTES = 64 * limits.MAX_WRITING_CHARACTERS  # several texts may have been joined


@dataclass(frozen=True, repr=False)
class Writing:
    """It stays compressed until it is read, so that loading, comparing and storing it cost little."""

    packed: bytes  # UTF-8, a sentence a line, through zlib

    @classmethod
    def of(cls, sentences: Iterable[str]) -> "Writing | None":
        """None if there are no sentences."""
        text = "\n".join(sentences)
        return cls(zlib.compress(text.encode(errors="replace"))) if text else None

    @functools.cached_property
    def sentences(self) -> tuple[str, ...]:
        """In the user's spelling, with their punctuation."""
        unpacker = zlib.decompressobj()
        try:
            text = unpacker.decompress(self.packed, _MAX_UNPACKED_BYTES).decode()
        except (zlib.error, UnicodeError, TypeError):
            text = ""
        if not (text and unpacker.eof):
            raise AsrtkError("the text in the adaptation is damaged; make the adaptation again")
        return tuple(text.split("\n"))

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.packed).hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Writing({self.digest})"

    def without(self, is_unwanted: Callable[[str], bool]) -> "Writing | None":
        return Writing.of(sentence for sentence in self.sentences if not is_unwanted(sentence))


@functools.lru_cache(maxsize=8)
def joined(first: Writing, second: Writing) -> Writing:
    """A sentence that both have counts only as often as the first has it."""
    known = set(first.sentences)
    added = [sentence for sentence in second.sentences if sentence not in known]
    return (Writing.of([*first.sentences, *added]) or first) if added else first
