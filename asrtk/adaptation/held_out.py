"""What was heard of held-out sentences before and after adapting, and whether the difference is luck."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from asrtk.evaluate.errors import count_errors
from asrtk.evaluate.significance import SIGNIFICANT, p_value_of_gain
from asrtk.language.comparing import Normaliser

Words = Sequence[str]
Heard = tuple[str, Words, Words, Words]  # a sentence's id, what was said, and what was heard before and after


@dataclass(frozen=True)
class HeldOutSentence:
    """A sentence that was recognised by a model which had not learnt from it."""

    id: str
    said: str
    heard_before: str
    heard_after: str
    words: int
    errors_before: int
    errors_after: int
    characters: int
    character_errors_before: int
    character_errors_after: int

    @property
    def mended(self) -> tuple[int, int]:
        """Words and characters. Negative where errors were added."""
        return (
            self.errors_before - self.errors_after,
            self.character_errors_before - self.character_errors_after,
        )


def normaliser_for(said: Sequence[Words], language: str | None) -> Normaliser:
    """Numerals count as spoken, unless the transcripts are only labels, such as <yes>."""
    normaliser = Normaliser.suiting(said, language)
    return replace(normaliser, numerals=not normaliser.keeps_annotations)


def scored(heard: Heard, normaliser: Normaliser) -> HeldOutSentence:
    name, said, before, after = heard
    counts = []
    for counting in (normaliser, replace(normaliser, unit="character")):
        wrong_before, wrong_after = (count_errors(*counting(said, words)) for words in (before, after))
        counts += [wrong_before.words, wrong_before.errors, wrong_after.errors]
    return HeldOutSentence(name, " ".join(said), " ".join(before), " ".join(after), *counts)


def clear_direction(sentences: Sequence[HeldOutSentence]) -> int:
    """1 if errors fell beyond chance, in words or in characters; -1 if they rose so; otherwise 0.

    Characters cannot overrule words that went the other way.
    """
    for sign in (1, -1):
        gains = [tuple(sign * count for count in sentence.mended) for sentence in sentences]
        if gains and sum(words for words, _ in gains) >= 0 and p_value_of_gain(gains) < SIGNIFICANT:
            return sign
    return 0
