"""From Whisper's tokens to text. A token is some bytes of UTF-8, and may be only part of a character."""

import codecs
import functools
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from asrtk.language.words import unit_spans
from asrtk.neural.whisper.tokens import WhisperTokens

# The vocabulary writes each printable byte as itself, and the others as the characters from 256 on.
_PRINTABLE = [*range(33, 127), *range(161, 173), *range(174, 256)]
_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(256 + rank): byte for rank, byte in enumerate(sorted({*range(256)} - {*_PRINTABLE}))
}


class SpeltUnit(NamedTuple):
    """A word, or a character of a script without spaces."""

    text: str
    joined: bool
    tokens: range  # the places of those that spell it


class Speller:
    def __init__(self, tokens: WhisperTokens) -> None:
        self._tokens, self.encode = tokens, tokens.encode
        self._added = tokens.tokenizer.get_added_tokens_decoder()
        self.bytes_of = functools.cache(self._bytes_of)

    def _bytes_of(self, token: int) -> bytes:
        """Empty for a control token."""
        name = self._tokens.tokenizer.id_to_token(token) or ""
        if token in self._added:
            return b"" if self._added[token].special or name.startswith("<|") else name.encode()
        return bytes(_BYTE_OF[character] for character in name)

    def text(self, tokens: Sequence[int]) -> str:
        return b"".join(map(self.bytes_of, tokens)).decode(errors="ignore")

    def units(self, tokens: Sequence[int]) -> list[SpeltUnit]:
        decoder, text = codecs.getincrementaldecoder("utf-8")("ignore"), ""
        firsts: list[int] = []  # for each character, the token in which it begins
        ends: list[int] = []  # for each token, the characters that are complete after it
        begun = 0
        for place, token in enumerate(tokens):
            if added := decoder.decode(self.bytes_of(token)):
                firsts += [begun, *[place] * (len(added) - 1)]
                text, begun = text + added, place if decoder.getstate()[0] else place + 1
            ends.append(len(text))
        units, last_stop = [], -1
        for start, stop in unit_spans(text):
            places = range(firsts[start], bisect_right(ends, stop - 1) + 1)
            units.append(SpeltUnit(text[start:stop], start == last_stop, places))
            last_stop = stop
        return units
