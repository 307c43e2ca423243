"""A CTC model's letters, and words spelt in them."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

from asrtk.base.batch import sample_of
from asrtk.base.errors import UtteranceError
from asrtk.language.lexicon import Lexicon
from asrtk.language.numerals import Readings, is_numeral, readings, with_scales_joined
from asrtk.language.spelling import (
    SENTENCE_MARKS,
    compound_parts,
    fold,
    strip_punctuation,
    without_annotations,
)


class Alphabet:
    """`tokens` are the network's outputs in order. Numerals are read in `language`, if it is known."""

    def __init__(self, tokens: list[str], blank: int, separator: str, language: str | None = None) -> None:
        self.tokens, self.blank = tokens, blank
        self.separator = next((tokens.index(own) for own in (separator, " ") if own in tokens), None)
        self.letters = {
            token: at
            for at, token in enumerate(tokens)
            if at not in (blank, self.separator) and token and (len(token) == 1 or token[0] not in "<[")
        }
        self.language = language or ("en" if all(map(str.isascii, self.letters)) else None)

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self.letters))

    def _letters_of(self, character: str) -> Sequence[str] | None:
        plain = character.replace("’", "'")
        for form in (plain, plain.upper(), plain.lower()):
            for parts in (form, unicodedata.normalize("NFD", form)):
                if all(part in self.letters for part in parts):
                    return parts
        return "" if unicodedata.category(character)[0] == "P" else None

    def spelling(self, word: str) -> tuple[str, ...]:
        """In the model's case, less the punctuation that it lacks. Empty if it lacks a letter."""
        found = [self._letters_of(character) for character in word]
        if None in found:
            return ()
        rest, spelt = "".join(letter for own in found for letter in own or ""), []
        while rest:
            spelt.append(next(rest[:n] for n in range(self._longest, 0, -1) if rest[:n] in self.letters))
            rest = rest[len(spelt[-1]) :]
        return tuple(spelt)

    def lexicon(self, words: Iterable[str], source: str) -> Lexicon:
        """Of those that can be spelt. Each ends in the separator."""
        end = () if self.separator is None else (self.tokens[self.separator],)
        spellings = ((word, self.spelling(word)) for word in words if word[0] not in "<[")
        return Lexicon({word: {letters + end: 1.0} for word, letters in spellings if letters}, source)

    def spoken(self, words: Sequence[str]) -> list[str | Readings]:
        """Text as typed, as words that can be spelt. Raises UtteranceError, naming missing letters."""
        spoken: list[str | Readings] = []
        for word in with_scales_joined(without_annotations(words)):
            found = (
                readings(word, self.language or "") if is_numeral(word) and not self.spelling(word) else ()
            )
            if found := tuple(own for own in found if all(map(self.spelling, own))):
                spoken += found[0] if len(found) == 1 else [found]
            elif fold(word) not in ("", *SENTENCE_MARKS):
                whole = [word] if "-" in self.letters else compound_parts(word)
                spoken += [strip_punctuation(part) for part in whole]
        lacking = {c for own in spoken if isinstance(own, str) and not self.spelling(own) for c in own}
        if lacking:
            named = sample_of(sorted(c for c in lacking if not self.spelling(c)), 20)
            hint = "; `language=` lets numerals be read" * (
                not self.language and any(map(str.isdigit, lacking))
            )
            raise UtteranceError("letters that the model lacks", named + hint)
        return spoken

    def numbered(self, words: Sequence[str]) -> list[int]:
        """The tokens of words that can be spelt, with separators between them."""
        gap = [] if self.separator is None else [self.separator]
        found = [at for word in words for at in (*gap, *map(self.letters.__getitem__, self.spelling(word)))]
        return found[len(gap) :]
