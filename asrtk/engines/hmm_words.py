"""How the user's terms are said, in the phones of an HMM model."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from asrtk.acoustic.model import Model
from asrtk.adapt.gather import Example
from asrtk.adaptation.steps import Terms
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.language.lexicon import Lexicon, Spellings
from asrtk.language.pronounce import Pronouncer
from asrtk.language.spelling import compound_parts
from asrtk.language.terms import words_of
from asrtk.language.text_model import new_words_in
from asrtk.search.align import align
from asrtk.search.graph import transcript_graph

_GUESSES_KEPT, _GUESSES_TRIED = 2, 8  # without a recording of the word, and with one
_MOST_TEXT_WORDS_GUESSED = 2000  # the commonest; each takes some milliseconds


def _as_compound(word: str, pronouncer: Pronouncer) -> list[str]:
    """A word such as `R2-D2` or `e-mail` is also tried as the known words that it is made of."""
    spellings, entries = pronouncer.spellings, pronouncer.lexicon.entries
    parts = [
        token if isinstance(token, str) else token[0] for token in spellings.spoken(compound_parts(word))
    ]
    flat = [part_word for part in parts for part_word in ([part] if isinstance(part, str) else part)]
    if flat and all(part in entries for part in flat):
        return [" ".join(phone for part in flat for phone in next(iter(entries[part])))]
    return []


def guessed_words(terms: Terms, pronouncer: Pronouncer, source: str) -> Terms:
    words = words_of(terms.terms)
    new = [word for word in words if pronouncer.spellings.find(word) is None]
    listed = Spellings(new)
    in_text = [word for word in new_words_in(terms.text, pronouncer.spellings) if not listed.find(word)]
    wanted = new + in_text[:_MOST_TEXT_WORDS_GUESSED]
    guesses = pronouncer.guesser.guess_all(wanted, _GUESSES_KEPT) if wanted else {}
    said = {word: list(dict.fromkeys([*_as_compound(word, pronouncer), *guesses[word]])) for word in wanted}
    if lacking := [word for word in new if not said[word]]:
        message = f"{source}: cannot tell how to say {sample_of(lacking)}: {pronouncer.why_no_guess}. "
        if len(lacking) == len(words) and not (terms.replacements or terms.writing):
            raise AsrtkError(message + "Give them in a `lexicon=`")
        log.warning("%sThey are left out, unless a `lexicon=` gives them", message)
    return replace(terms, pronunciations={word: variants for word, variants in said.items() if variants})


def terms_as_said(terms: Terms, model: Model, pronouncer: Pronouncer, examples: Sequence[Example]) -> Terms:
    """A recorded word keeps the guesses that its recordings chose."""
    chosen: dict[str, list[str]] = {}
    for example in examples:
        if not (recorded := terms.pronunciations.keys() & example.graph.words):
            continue
        entries = {
            word: pronouncer.lexicon.entries.get(word) or pronouncer.guessed.get(word, {})
            for word in example.graph.words
        }
        for word in recorded:
            entries[word] = entries[word] | dict.fromkeys(pronouncer.guesser.guess(word, _GUESSES_TRIED), 1.0)
        with suppress(UtteranceError):
            scorer = model.scorer(example.speech.frames)
            spoken = [word.label for word in align(example.graph, model.units, scorer).words()]
            graph = transcript_graph(spoken, Pronouncer(model.units, Lexicon(entries)))
            found = align(graph, model.units, model.scorer(example.speech.frames))
            phones = found.phones(model.units)
            for word, start, stop in (word for word in found.words() if word.label in recorded):
                chosen.setdefault(word, []).append(
                    " ".join(p.label for p in phones if start <= p.start < stop)
                )
    for word, said in chosen.items():
        log.info("%s is said %s", word, " or ".join(dict.fromkeys(said)))
    return replace(
        terms, pronunciations=terms.pronunciations | {w: list(dict.fromkeys(s)) for w, s in chosen.items()}
    )
