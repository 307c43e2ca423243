"""Words and their pronunciations."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Lexicon:
    """Each word's pronunciations, as phone names with their probabilities."""

    entries: dict[str, dict[tuple[str, ...], float]] = field(default_factory=dict)
    source: str = "the lexicon"  # for messages
