"""A CTC model's letters, and words spelt in them."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache, cached_property

from asrtk.base.batch import sample_of
from asrtk.base.errors import UtteranceError
from asrtk.language.codes import language_code
from asrtk.language.lexicon import Lexicon
from asrtk.language.numerals import Readings, is_numeral, readings, with_scales_joined
from asrtk.language.spelling import (
    SENTENCE_MARKS,
    compound_parts,
    fold,
    strip_punctuation,
    without_annotations,
)
from asrtk.language.words import has_unspaced_script


class Alphabet:
    """`tokens` are the network's outputs in order. Numerals are read in `language`, if it is known."""

    def __init__(self, tokens: list[str], blank: int, separator: str, language: str | None = None) -> None:
        self.tokens, self.blank = tokens, blank
        self.separator = next((tokens.index(mark) for mark in (separator, " ") if mark in tokens), None)
        self.letters = {
            token: token_id
            for token_id, token in enumerate(tokens)
            if token_id not in (blank, self.separator) and token and (len(token) == 1 or token[0] not in "<[")
        }
        self.language = language_code(language) or ("en" if all(map(str.isascii, self.letters)) else None)
        self._cached_letters_of = cache(self._letters_of)

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self.letters))

    def _letters_of(self, character: str) -> str | None:
        plain = character.replace("’", "'")
        for form in (plain, plain.upper(), plain.lower()):
            for parts in (form, unicodedata.normalize("NFD", form)):
                if all(part in self.letters for part in parts):
                    return parts
        # Punctuation, and what folding drops, such as ZWNJ and Arabic's vowel marks.
        if unicodedata.category(character)[0] == "P" or not (folded := fold(character)):
            return ""
        return folded if all(letter in self.letters for letter in folded) and not folded.isdigit() else None

    def spelling(self, word: str) -> tuple[str, ...]:
        """In the model's case, less the punctuation that it lacks. Empty if it lacks a letter."""
        letters_by_character = list(map(self._cached_letters_of, word))
        if None in letters_by_character:
            return ()
        rest, spelt = "".join(filter(None, letters_by_character)), []
        if self._longest == 1:
            return tuple(rest)
        while rest:
            spelt.append(next(rest[:n] for n in range(self._longest, 0, -1) if rest[:n] in self.letters))
            rest = rest[len(spelt[-1]) :]
        return tuple(spelt)

    def lexicon(self, words: Iterable[str], source: str) -> Lexicon:
        """A lexicon of the words that can be spelt. Each ends in the separator, if its script needs one."""
        end = () if self.separator is None else (self.tokens[self.separator],)
        spellings = ((word, self.spelling(word)) for word in words if word[0] not in "<[")
        return Lexicon(
            {
                word: dict.fromkeys([letters + end, *([letters] if has_unspaced_script(word) else [])], 1.0)
                for word, letters in spellings
                if letters
            },
            source,
        )

    def spoken(self, words: Sequence[str]) -> list[str | Readings]:
        """Turn typed text into words that can be spelt. Raises UtteranceError, naming missing letters."""
        spoken: list[str | Readings] = []
        for word in with_scales_joined(without_annotations(words)):
            spellable_readings = (
                readings(word, self.language or "") if is_numeral(word) and not self.spelling(word) else ()
            )
            if spellable_readings := tuple(
                reading for reading in spellable_readings if all(map(self.spelling, reading))
            ):
                spoken += spellable_readings[0] if len(spellable_readings) == 1 else [spellable_readings]
            elif fold(word) not in ("", *SENTENCE_MARKS):
                parts = [word] if "-" in self.letters else compound_parts(word)
                spoken += [strip_punctuation(part) for part in parts]
        lacking = {
            character
            for word in spoken
            if isinstance(word, str) and not self.spelling(word)
            for character in word
        }
        if lacking:
            listed = sample_of(sorted(c for c in lacking if not self.spelling(c)), 20)
            needs_language = not self.language and any(map(str.isdigit, lacking))
            hint = "; `language=` lets numerals be read" if needs_language else ""
            raise UtteranceError("letters that the model lacks", listed + hint)
        return spoken

    def numbered(self, words: Sequence[str]) -> list[int]:
        """The tokens of words that can be spelt, with separators between them."""
        gap = [] if self.separator is None else [self.separator]
        token_ids = [
            token_id
            for word in words
            for token_id in (*gap, *map(self.letters.__getitem__, self.spelling(word)))
        ]
        return token_ids[len(gap) :]
