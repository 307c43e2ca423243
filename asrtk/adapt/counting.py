"""Words wrong before and after adapting, which say more to a person than a likelihood."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.gather import Example
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain, SearchWeights
from asrtk.base.errors import UtteranceError
from asrtk.confidence.recognition import Recognition, recognise
from asrtk.evaluate.errors import count_errors
from asrtk.language.spelling import fold_words
from asrtk.search.align import align
from asrtk.search.decoder import Decoder

_MAX_SECONDS = 120  # of one speaker, to bound the time; some 250 words
# Factors on the language weight, and steps of the word penalty in that weight. The first changes nothing.
_SEARCHES = list(itertools.product((1, 0.75, 1.35), (0, -1.5, 1.5)))
_CLEAR_LEAD = 2.5  # standard errors: one in twenty for the best of eight by chance


def _errors(said: Sequence[str], heard: Sequence[str]) -> int:
    return count_errors(said, fold_words(heard)).errors


class WordCounter:
    def __init__(self, decoder: Decoder, unadapted: Model, fits_search: bool = False) -> None:
        self._decoder, self._unadapted, self._fits_search = decoder, unadapted, fits_search

    def _recognise(self, model: Model, example: Example, lattices: bool = False) -> Recognition:
        try:
            return recognise(self._decoder, model, example.speech, lattices)
        except UtteranceError:
            return Recognition()

    def _better_search_weights(
        self, report: SpeakerReport, pairs: Sequence[tuple[list[str], Recognition]]
    ) -> tuple[Chain, list[list[str]]]:
        """Other search weights, if they mend significantly more words than they break; and what is heard."""
        weight, penalty = self._decoder.settings.lm_weight, self._decoder.settings.word_penalty

        def rescored(heard: Recognition, factor: float, step: float) -> list[str]:
            credit = (factor - 1) * penalty - step * weight  # the lattice's language scores hold the penalty
            return [word for _, lattice in heard.lattices for word in lattice.best_words(factor, credit)]

        table = np.array(
            [[_errors(said, rescored(heard, *search)) for said, heard in pairs] for search in _SEARCHES]
        )
        mended = table[0] - table[best := table.sum(axis=1).argmin()]
        if mended.sum() <= _CLEAR_LEAD * np.sqrt(np.square(mended).sum()):
            return [], [heard.text for _, heard in pairs]
        weights = SearchWeights(weight * _SEARCHES[best][0], penalty + weight * _SEARCHES[best][1])
        report.decisions.append(
            f"a language weight of {weights.lm_weight:g} and a word penalty of {weights.word_penalty:g} mend "
            f"{mended.sum()} more words"
        )
        return [weights], [rescored(heard, *_SEARCHES[best]) for _, heard in pairs]

    def count(self, report: SpeakerReport, held_out: Mapping[Example, Model], is_changed: bool) -> Chain:
        """Each example comes with a model that has not seen it. Returns any better search weights."""
        seconds, pairs, ids, before = 0.0, [], [], []
        fits_search = self._fits_search and is_changed
        for example, model in held_out.items():
            if seconds > _MAX_SECONDS:
                break
            seconds += example.speech.seconds
            with suppress(UtteranceError):
                aligned = align(example.graph, model.units, model.scorer(example.speech.frames))
                heard = self._recognise(model, example, fits_search)
                pairs.append((fold_words(word.label for word in aligned.words()), heard))
                ids.append(example.speech.id)
                before.append((self._recognise(self._unadapted, example) if is_changed else heard).text)
        search: Chain = []
        after = [heard.text for _, heard in pairs]
        if fits_search and pairs:
            search, after = self._better_search_weights(report, pairs)
        report.record_check(zip(ids, (said for said, _ in pairs), before, after, strict=True))
        return search
