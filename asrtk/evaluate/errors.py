"""Word errors by minimum edit distance: per utterance, per speaker and in all."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from asrtk.language.spelling import fold_words, without_annotations

Transcripts = Mapping[str, Sequence[str]]
Confusion = tuple[str | None, str | None]  # the word said and the word recognised; None for no word
_WORD_PLACEHOLDERS = ("<unk>", "[unk]", "<rejected>")


@dataclass(frozen=True)
class ErrorCounts:
    words: int = 0  # in the reference
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In percent. With no reference words, each insertion counts 100, as in jiwer."""
        return 100 * self.errors / max(self.words, 1)

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.words + other.words,
            self.substitutions + other.substitutions,
            self.deletions + other.deletions,
            self.insertions + other.insertions,
        )


@dataclass(frozen=True)
class Scores:
    """One system's errors on a test set."""

    utterances: dict[str, ErrorCounts]
    confusions: Counter[Confusion]

    @property
    def total(self) -> ErrorCounts:
        return sum(self.utterances.values(), ErrorCounts())

    def by_speaker(self, speakers: Mapping[str, str]) -> dict[str, ErrorCounts]:
        """Add up the utterances that `speakers` lists."""
        totals: dict[str, ErrorCounts] = {}
        for utterance, counts in self.utterances.items():
            if (speaker := speakers.get(utterance)) is not None:
                totals[speaker] = totals.get(speaker, ErrorCounts()) + counts
        return dict(sorted(totals.items()))

    def commonest_confusions(self, count: int) -> list[tuple[Confusion, int]]:
        """Ties go by spelling, so that the order of the input does not show."""
        return sorted(self.confusions.items(), key=lambda item: (-item[1], str(item[0])))[:count]


def word_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Confusion]:
    """List the edits of one cheapest alignment."""
    numbers: dict[str, int] = {}  # rapidfuzz would compare words by their hashes
    said, heard = (
        [numbers.setdefault(word, len(numbers)) for word in words] for words in (reference, hypothesis)
    )
    return [
        (
            None if edit.tag == "insert" else reference[edit.src_pos],
            None if edit.tag == "delete" else hypothesis[edit.dest_pos],
        )
        for edit in Levenshtein.editops(said, heard)
    ]


def _error_counts(words: int, errors: list[Confusion]) -> ErrorCounts:
    insertions = sum(said is None for said, _ in errors)
    deletions = sum(heard is None for _, heard in errors)
    return ErrorCounts(words, len(errors) - insertions - deletions, deletions, insertions)


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    """Compare two word sequences exactly as they are spelt."""
    return _error_counts(len(reference), word_errors(reference, hypothesis))


def _spoken(words: Sequence[str]) -> list[str]:
    return without_annotations(words, lambda word: word.lower() in _WORD_PLACEHOLDERS)


def comparable(
    reference: Sequence[str], hypothesis: Sequence[str], language: str = "en"
) -> tuple[list[str], list[str]]:
    """Without case, punctuation and annotations, and with numerals spelt out as the other text reads them."""
    from asrtk.language.styling import normalised

    return normalised(_spoken(reference), _spoken(hypothesis), language)


def _characters(words: Sequence[str], exact: bool) -> list[str]:
    return [c for word in words for c in word if exact or not unicodedata.category(c).startswith("P")]


def score_transcripts(
    references: Transcripts,
    hypotheses: Transcripts,
    *,
    exact: bool = False,
    unit: str = "word",
    numbers: str | None = None,
) -> Scores:
    """Score every reference; an absent hypothesis is empty.

    Case, punctuation and annotations count only if `exact`. Spaces are not characters. `numbers` is the
    language in which numerals are spelt out first.
    """
    utterances = {}
    confusions: Counter[Confusion] = Counter()
    # Where no reference holds anything else, labels such as <yes> are what is to be recognised.
    spoken = _spoken if any(map(_spoken, references.values())) else list
    for utterance, reference in references.items():
        hypothesis = hypotheses.get(utterance, ())
        if numbers:
            reference, hypothesis = comparable(reference, hypothesis, numbers)
        elif not exact:
            reference, hypothesis = fold_words(spoken(reference)), fold_words(spoken(hypothesis))
        if unit == "character":
            reference, hypothesis = _characters(reference, exact), _characters(hypothesis, exact)
        errors = word_errors(reference, hypothesis)
        utterances[utterance] = _error_counts(len(reference), errors)
        confusions.update(errors)
    return Scores(utterances, confusions)


def pooled(draws: Iterable[Scores]) -> Scores:
    """Add up repeated runs by utterance id, so that a bootstrap keeps an utterance's repeats together."""
    utterances: dict[str, ErrorCounts] = {}
    confusions: Counter[Confusion] = Counter()
    for draw in draws:
        confusions.update(draw.confusions)
        for utterance, counts in draw.utterances.items():
            utterances[utterance] = utterances.get(utterance, ErrorCounts()) + counts
    return Scores(utterances, confusions)
