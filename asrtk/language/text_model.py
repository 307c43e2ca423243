"""The user's text as an n-gram model, mixed with a general one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

from asrtk.language.automaton import WordAutomaton
from asrtk.language.compiling import ngram_automaton
from asrtk.language.kneser_ney import estimate_kneser_ney
from asrtk.language.lexicon import Spellings
from asrtk.language.mixing import interpolated
from asrtk.language.spelling import commonest_spellings, fold

_ORDER = 3
# The text's weight over the general model's. Chosen on the learners' training speakers and a native voice.
_ODDS = 1.0
_WORDS_FOR_HALF_THE_ODDS = 2000  # a short text says less, and would make each of its few words very likely


def _typed_words(sentence: str) -> list[str]:
    """A sentence in capitals says nothing about how its words are spelt."""
    return (sentence.lower() if sentence.isupper() else sentence).split()


def _spoken_forms(counts: Counter[str], vocabulary: Spellings) -> tuple[dict[str, list[str]], Counter[str]]:
    """What is said for each typed word, and the counts of the words among that which the vocabulary lacks."""
    forms = {
        typed: [
            word
            for token in vocabulary.spoken([typed])
            for word in ([token] if isinstance(token, str) else token[0])
        ]
        for typed in counts
    }
    lacking = Counter[str]()
    for typed, count in counts.items():
        for word in vocabulary.lacking(forms[typed]):
            lacking[word] += count
    usual, new_words = commonest_spellings(lacking), Counter[str]()
    for word, count in lacking.items():
        new_words[usual[word]] += count
    return {typed: [usual.get(word, word) for word in words] for typed, words in forms.items()}, new_words


def new_words_in(text: Iterable[str], vocabulary: Spellings) -> list[str]:
    """As the text mostly spells them, the commonest first."""
    _, new_words = _spoken_forms(Counter(chain.from_iterable(map(_typed_words, text))), vocabulary)
    return [word for word, _ in new_words.most_common() if fold(word)]


def spoken_sentences(
    text: Iterable[str], vocabulary: Spellings, lexicon: Spellings | None = None
) -> list[list[str]]:
    """In the vocabulary's spelling, or else the lexicon's. Punctuation goes, and numerals are read."""
    sentences = list(map(_typed_words, text))
    forms, new_words = _spoken_forms(Counter(chain.from_iterable(sentences)), vocabulary)
    respelt = {word: lexicon.find(word) for word in new_words} if lexicon else {}
    forms = {
        typed: [respelt.get(word) or word for word in words if fold(word)] for typed, words in forms.items()
    }
    spoken = ([word for typed in sentence for word in forms[typed]] for sentence in sentences)
    return list(filter(None, spoken))


def text_share(word_count: int, weight: float = 1.0) -> float:
    """The weight counts twice, since doubling the odds changes a score by little."""
    odds = _ODDS * weight**2 * word_count / (word_count + _WORDS_FOR_HALF_THE_ODDS)
    return odds / (1 + odds)


def with_text(
    general: WordAutomaton, text: Sequence[str], weight: float = 1.0, lexicon: Spellings | None = None
) -> WordAutomaton:
    if not (sentences := spoken_sentences(text, Spellings(general.words), lexicon)):
        return general
    of_text = ngram_automaton(estimate_kneser_ney(sentences, _ORDER)[0])
    return interpolated(general, of_text, text_share(sum(map(len, sentences)), weight))
