"""Writing a lexicon for a list of words."""

from pathlib import Path

from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.batch import Skips, counted, log
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.engines.capabilities import require_hmm
from asrtk.engines.interface import Engine
from asrtk.language.terms import words_of
from asrtk.language.word_lists import read_word_list, terms_and_replacements


def guess_pronunciations(engine: Engine, words: Path, out: Path, variants: int) -> None:
    pronouncer, skips, known = require_hmm(engine).pronouncer, Skips(), 0
    wanted = words_of(terms_and_replacements(read_word_list(words))[0])
    with atomic_text(out, kinds.TEXT) as stream:
        for word in wanted:
            if spelling := pronouncer.spellings.find(word):
                found, known = list(pronouncer.lexicon.entries[spelling]), known + 1
            elif not (found := pronouncer.guesser.guess(word, variants)):
                skips.add(word, UtteranceError("cannot be guessed", pronouncer.why_no_guess))
            stream.writelines(f"{word} {' '.join(phones)}\n" for phones in found)
        if len(skips) == len(wanted):
            raise AsrtkError(f"{words}: no word could be guessed: {pronouncer.why_no_guess}")
    log.info("guessed %s; %d were known; %s", counted(len(wanted) - known - len(skips), "word"), known, skips)
