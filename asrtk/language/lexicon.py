"""Words and their pronunciations, and finding a word however it was typed."""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.language.numerals import Readings, is_numeral, language_of, readings, with_scales_joined
from asrtk.language.spelling import (
    SENTENCE_MARKS,
    compound_parts,
    fold,
    fold_case,
    strip_punctuation,
    without_annotations,
)
from asrtk.language.words import unit_texts

_STRESS_DIGITS = "012"
_HTK_SHORT_PAUSE = "sp"
_LONGEST_WORD_UNITS = 12

Variants = dict[tuple[str, ...], float]


class _TextEntries(Mapping[str, Variants]):
    """Parses a word's pronunciations when they are asked for. As text they take a quarter of the memory."""

    def __init__(self, stored: Mapping[str, str | Variants]) -> None:
        self.stored = stored

    def __getitem__(self, word: str) -> Variants:
        if not isinstance(stored := self.stored[word], str):
            return stored
        fields = iter(stored.split("\t"))
        return {tuple(map(sys.intern, next(fields).split(" "))): float(share) for share in fields}

    def __contains__(self, word: object) -> bool:
        return word in self.stored

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True)
class Lexicon:
    """Each word's pronunciations, as phone names with their probabilities."""

    entries: Mapping[str, Variants] = field(default_factory=dict)
    source: str = "the lexicon"  # for messages

    @classmethod
    def from_text(cls, text: str, source: str) -> "Lexicon":
        """The inverse of `as_text`."""
        stored: dict[str, str] = {}
        for line in text.split("\n")[:-1]:
            word, variant = line.split("\t", 1)
            stored[word] = f"{stored[word]}\t{variant}" if word in stored else variant
        return cls(_TextEntries(stored), source)

    def as_text(self) -> str:
        return "".join(
            f"{word}\t{probability!r}\t{' '.join(phones)}\n"
            for word, variants in self.entries.items()
            for phones, probability in variants.items()
        )

    def with_entries(self, added: Mapping[str, Variants], without: Iterable[str] = ()) -> "Lexicon":
        stored = dict(self.entries.stored if isinstance(self.entries, _TextEntries) else self.entries)
        for word in without:
            del stored[word]
        stored.update(added)
        return Lexicon(_TextEntries(stored), self.source)

    def phones(self) -> set[str]:
        return {phone for variants in self.entries.values() for variant in variants for phone in variant}

    def overridden_by(self, other: "Lexicon") -> "Lexicon":
        """Add the other's words. They replace those here, also where only the case differs."""
        replaced = {fold_case(word) for word in other.entries}
        dropped = [word for word in self.entries if fold_case(word) in replaced]
        source = f"{self.source} with {other.source}" if len(dropped) < len(self.entries) else other.source
        return Lexicon(self.with_entries(other.entries, dropped).entries, source)

    def fitted_to(self, phones: Collection[str]) -> "Lexicon":
        """Rewrite stress digits and case as a model's `phones` have them, where that is unambiguous."""
        model_phones = set(phones)
        matches = {
            phone: _matching_phones(phone, model_phones) for phone in sorted(self.phones() - model_phones)
        }
        if not matches:
            return self
        drops_pause = matches.get(_HTK_SHORT_PAUSE) == []
        if drops_pause:
            del matches[_HTK_SHORT_PAUSE]
            log.info("%s: leaving out HTK's short pause, sp, which the model lacks", self.source)
        if unknown := {phone: candidates for phone, candidates in matches.items() if len(candidates) != 1}:
            raise self._unknown_phones_error(unknown, model_phones)
        renamed = {phone: candidates[0] for phone, candidates in matches.items()}
        if renamed:
            changes = sample_of(f"{old} to {new}" for old, new in renamed.items())
            log.info("%s: mapped stress digits or case to the model's phones: %s", self.source, changes)
        entries: dict[str, Variants] = {}
        for word, variants in self.entries.items():
            for variant, probability in variants.items():
                fitted = tuple(
                    renamed.get(p, p) for p in variant if not (drops_pause and p == _HTK_SHORT_PAUSE)
                )
                if fitted:
                    merged = entries.setdefault(word, {})
                    merged[fitted] = max(probability, merged.get(fitted, 0.0))
        return Lexicon(entries, self.source)

    def _unknown_phones_error(self, unknown: dict[str, list[str]], model_phones: set[str]) -> AsrtkError:
        example: dict[str, str] = {}
        for word, variants in self.entries.items():
            for phone in unknown.keys() & {phone for variant in variants for phone in variant}:
                example.setdefault(phone, word)
        listed = [
            f"{phone} (in {example[phone]}"
            + (f"; could be {' or '.join(candidates)})" if candidates else ")")
            for phone, candidates in unknown.items()
        ]
        return AsrtkError(
            f"{self.source}: phones that the model lacks: {sample_of(listed, 40)}. "
            f"The model has {sample_of(sorted(model_phones), 80)}"
        )


def _matching_phones(phone: str, model_phones: set[str]) -> list[str]:
    """The model's phones that `phone` may mean, by the smallest change that finds any."""
    bare = phone[:-1] if len(phone) > 1 and phone[-1] in _STRESS_DIGITS else phone
    tests: list[Callable[[str], bool]] = [
        lambda other: other == bare,
        lambda other: other.lower() == phone.lower(),
        lambda other: other.lower() == bare.lower(),
        lambda other: other[-1] in _STRESS_DIGITS and other[:-1].lower() == phone.lower(),
    ]
    return next((candidates for test in tests if (candidates := sorted(filter(test, model_phones)))), [])


class Spellings:
    """Finds a vocabulary's spelling of a word."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = words.stored if isinstance(words, _TextEntries) else dict.fromkeys(words)

    @cached_property
    def _by_folded_case(self) -> dict[str, str]:
        index: dict[str, str] = {}
        for word in self._words:
            key = fold_case(word)
            # "Polish" opening a sentence, or "POLISH", is more often "polish" than a name.
            if key == word:
                index[word] = word  # one string for both
            else:
                index.setdefault(key, word)
        return index

    @cached_property
    def _by_fold(self) -> dict[str, str]:
        """Finds `mr.` from `mr`, and a word with vowel marks from one without."""
        return {
            bare: word for key, word in self._by_folded_case.items() if (bare := fold(key)) not in ("", key)
        }

    def find(self, word: str) -> str | None:
        """Try the exact word, then other case and apostrophes, then ever less punctuation."""
        if word in self._words:
            return word
        case_folded = fold_case(word)
        if case_folded in self._by_folded_case:
            return self._by_folded_case[case_folded]
        for keep in ("'’.", "'’", ""):
            if (bare := strip_punctuation(word, keep)) in self._words:
                return bare
            if (bare := strip_punctuation(case_folded, keep)) in self._by_folded_case:
                return self._by_folded_case[bare]
        return self._by_fold.get(fold(word)) or self._by_folded_case.get(fold(word)) or self._turkish(word)

    def _turkish(self, word: str) -> str | None:
        return self._by_folded_case.get(fold(word, "tr")) if "I" in word else None

    def segmented(self, word: str) -> list[str]:
        """Cut a run of a script without spaces into the longest words known. Others stay as they are."""
        units, pieces = unit_texts(word), []
        while units:
            sizes = range(min(len(units), _LONGEST_WORD_UNITS), 1, -1)
            size = next((size for size in sizes if self.find("".join(units[:size]))), 1)
            pieces.append("".join(units[:size]))
            del units[:size]
        return pieces

    def resolve(self, words: Iterable[str]) -> tuple[list[str], list[str]]:
        """Respell a transcript. Returns it, with unknown words as they were, and those unknown words."""
        resolved, unknown = [], []
        for word in words:
            if word in self._words and word not in SENTENCE_MARKS:
                resolved.append(word)
            elif fold(word) in ("", *SENTENCE_MARKS):
                continue
            elif spelling := self.find(word):
                resolved.append(spelling)
            elif (parts := [self.find(part) or "" for part in compound_parts(word)]) and all(parts):
                resolved += parts
            else:
                resolved.append(word)
                unknown.append(word)
        return resolved, unknown

    @cached_property
    def _language(self) -> str | None:
        return language_of(lambda word: self.find(word) is not None)

    def _readings(self, numeral: str) -> Readings:
        """The readings that the vocabulary can say, or else the one with the fewest unknown words."""
        spelt = [self.resolve(reading) for reading in readings(numeral, self._language or "")]
        sayable = tuple(dict.fromkeys(tuple(words) for words, unknown in spelt if not unknown))
        return sayable or tuple(
            tuple(words) for words, _ in sorted(spelt, key=lambda resolution: len(resolution[1]))[:1]
        )

    def has_marker(self, word: str) -> bool:
        """Whether the vocabulary has it with its brackets, as it may have [NOISE]."""
        return (self.find(word) or " ")[0] == word[0]

    def spoken(self, words: Sequence[str]) -> Iterator[str | Readings]:
        """Respell text as typed: annotations go, and numerals are read. Unknown words stay."""
        pieces = [
            piece for word in without_annotations(words, self.has_marker) for piece in self.segmented(word)
        ]
        for word in with_scales_joined(pieces):
            resolved, unknown = self.resolve([word])
            if not unknown:
                yield from resolved
            elif is_numeral(word) and (alternatives := self._readings(word)):
                yield from alternatives[0] if len(alternatives) == 1 else [alternatives]
            else:
                yield from self.resolve(compound_parts(word))[0]

    def lacking(self, spoken: Iterable[str | Readings]) -> list[str]:
        return [word for word in spoken if isinstance(word, str) and word not in self._words]
