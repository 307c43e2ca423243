"""Words that sound alike tie wherever the language model does not tell them apart."""

from collections import Counter, defaultdict
from dataclasses import replace

from asrtk.language.lexicon import Lexicon

_RARER = 0.99  # enough to break a tie, too little to outweigh any evidence


def preferring_common_words(lexicon: Lexicon, counts: Counter[str]) -> Lexicon:
    """Let each such tie go to the word that training heard most."""
    highest_count: dict[tuple[str, ...], int] = defaultdict(int)
    for word in counts.keys() & lexicon.entries.keys():
        for phones in lexicon.entries[word]:
            highest_count[phones] = max(highest_count[phones], counts[word])
    entries = {
        word: {
            phones: probability * _RARER if counts[word] < highest_count.get(phones, 0) else probability
            for phones, probability in variants.items()
        }
        for word, variants in lexicon.entries.items()
    }
    return replace(lexicon, entries=entries)
