"""Whether a take holds its whole sentence, judged before anything is known of the speaker.

An accent spoils every word a little. So the sentence is not held against a fixed standard alone, but against
its own parts: a part fits a half-read take better than the whole does, however strong the accent.
The limits were chosen on development speakers; benchmarks/take_check.py measures them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TypeVar

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrtk.base.errors import UtteranceError
from asrtk.confidence.measures import ConfidenceScorer
from asrtk.corpus.datadir import DataDir
from asrtk.corpus.in_memory import data_in_memory
from asrtk.engines.capabilities import HmmInternals
from asrtk.engines.interface import Engine, Words, expect
from asrtk.engines.requests import Decoding
from asrtk.frontend.speech import Speech
from asrtk.language.comparing import letters_compared
from asrtk.language.spelling import romanised
from asrtk.language.words import main_script
from asrtk.language.writing import Writing
from asrtk.search.align import align
from asrtk.workflows.enrol.faults import MISREADING, PART_READ, Fault
from asrtk.workflows.transcribe import transcribe

Item = TypeVar("Item")

_PART_SHARES = (0.3, 0.4, 0.5, 0.6, 0.7)
# For the letters that a network hears.
_SYLLABIC_SCRIPTS = ("CJK", "HANGUL")  # romanised, so that a letter is as much speech as elsewhere
_FEWEST_LETTERS = 12  # a word or two, heard without context, may come out as anything
_PART_LEAD = 0.22  # edits saved by the best part, per letter of the sentence
_WRONG_SHARE = 0.62  # of all letters; another sentence shares about a quarter by chance
_RUN_LETTERS, _RUN_WRONG_SHARE = 16, 0.7  # about four words
# For an HMM's likelihoods, in nats a frame of speech.
_WHOLE_LEAD = 0.2  # over the best part, under which the other words pass as noise
_RUN_WORDS, _RIVAL_LEAD = 4, 6.0  # of free phones, over the sentence or a run of its words


def _parts(whole: Sequence[Item]) -> Iterator[Sequence[Item]]:
    """Its beginnings and its ends."""
    for size in {round(share * len(whole)) for share in _PART_SHARES} - {0, len(whole)}:
        yield from (whole[:size], whole[-size:])


def fault_in_letters(said: str, heard: str) -> Fault | None:
    if len(said) < _FEWEST_LETTERS:
        # Only a whole other sentence can be told from a misheard word.
        return MISREADING if len(heard) > 2 * len(said) + _FEWEST_LETTERS else None
    edits = Levenshtein.editops(said, heard)
    if len(edits) - min(Levenshtein.distance(part, heard) for part in _parts(said)) > _PART_LEAD * len(said):
        return PART_READ
    if len(edits) > _WRONG_SHARE * max(len(said), len(heard)):
        return MISREADING
    edits_at = np.bincount([min(edit.src_pos, len(said) - 1) for edit in edits], minlength=len(said))
    run = min(_RUN_LETTERS, len(said))
    return MISREADING if np.convolve(edits_at, np.ones(run), "valid").max() > _RUN_WRONG_SHARE * run else None


class _LikelihoodCheck:
    """An HMM recognises an accent too poorly to be judged by its words, but aligns it well."""

    def __init__(self, engine: HmmInternals) -> None:
        self._engine = engine

    @cached_property
    def _confidence(self) -> ConfidenceScorer:
        return ConfidenceScorer(self._engine.model, self._engine.pronouncer)

    def fault(self, speech: Speech, words: Words) -> Fault | None:
        model, graph = self._engine.model, self._engine.graph(speech.id, words)
        scorer = model.scorer(speech.frames)
        try:
            whole = align(graph, model.units, scorer)
            sentence, *by_word = self._confidence.scores(model, speech, graph, "lead", ("utterance", "word"))
        except UtteranceError:
            return PART_READ if len(words) > 1 else MISREADING
        frames = np.array([word.segment.stop - word.segment.start for word in by_word])
        for part in _parts(words):
            with suppress(UtteranceError):
                of_part = align(self._engine.graph(speech.id, part), model.units, scorer)
                if whole.score - of_part.score < _WHOLE_LEAD * frames.sum():
                    return PART_READ
        excess = np.array([word.value for word in by_word]) - _RIVAL_LEAD * frames
        of_runs = np.convolve(excess, np.ones(min(_RUN_WORDS, len(excess))), "valid")
        return MISREADING if sentence.value > _RIVAL_LEAD * frames.sum() or of_runs.max() > 0 else None


class ReadingCheck:
    def __init__(self, engine: Engine, language: str | None) -> None:
        self._engine, self._language = engine, language
        self._by_likelihood = _LikelihoodCheck(engine) if isinstance(engine, HmmInternals) else None

    def fault(self, samples: np.ndarray, rate: int, words: Words) -> Fault | None:
        """Raises UtteranceError if the model cannot take the audio."""
        data = data_in_memory([samples], rate=rate, name="the take")
        if self._by_likelihood:
            return self._by_likelihood.fault(expect(self._engine.utterances(data).speech(0), Speech), words)
        fault = self._fault_heard(data, words, None)
        # Told what to expect, a network gets through an accent, but not past plainly other words.
        return self._fault_heard(data, words, Writing.of([" ".join(words)])) if fault == MISREADING else fault

    def _fault_heard(self, data: DataDir, words: Words, expected: Writing | None) -> Fault | None:
        heard = transcribe(self._engine, data, Decoding(language=self._language, writing=expected), [])
        letters = letters_compared(words, heard.text.split(), heard.language)
        if main_script(letters[0]) in _SYLLABIC_SCRIPTS:
            return fault_in_letters(*map(romanised, letters))
        return fault_in_letters(*letters)
