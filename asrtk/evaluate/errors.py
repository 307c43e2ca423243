"""Word errors by minimum edit distance: per utterance, per speaker and in all."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from asrtk.language.comparing import Normaliser

Transcripts = Mapping[str, Sequence[str]]
Confusion = tuple[str | None, str | None]  # the word said and the word recognised; None for no word
RATE_NAMES = {"word": "WER", "character": "CER"}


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


def score_transcripts(
    references: Transcripts, hypotheses: Transcripts, normaliser: Normaliser | None = None
) -> Scores:
    """Score every reference; an absent hypothesis is empty."""
    normaliser = normaliser or Normaliser.suiting(references.values())
    utterances = {}
    confusions: Counter[Confusion] = Counter()
    for utterance, words in references.items():
        reference, hypothesis = normaliser(words, hypotheses.get(utterance, ()))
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
