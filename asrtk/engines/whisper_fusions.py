"""The knowledge of words that Whisper's search uses, built once for each language, list of terms and text."""

import functools
from dataclasses import replace
from pathlib import Path

from asrtk.adaptation.steps import Terms
from asrtk.base.batch import log
from asrtk.language.codes import language_code
from asrtk.language.fusion import WordScores, given_model, text_model
from asrtk.language.ngrams import NGrams
from asrtk.neural.whisper.fusion import NoFusion, WordFusion, usual_weights
from asrtk.neural.whisper.search import Fusion
from asrtk.neural.whisper.spelling import Speller
from asrtk.search.decoder import SearchOptions

_FUSIONS_KEPT = 32


def _read_lm(path: Path, _modified: int) -> NGrams:
    from asrtk.language.arpa import read_ngrams

    return read_ngrams(path)


class Fusions:
    def __init__(self, speller: Speller) -> None:
        self._speller, self._has_warned = speller, False
        self._ngrams = functools.lru_cache(1)(_read_lm)
        self._text_models = functools.lru_cache(2)(
            lambda writing, language: text_model(writing.sentences, language)
        )
        self._built = functools.lru_cache(_FUSIONS_KEPT)(self._build)

    def read_lm(self, path: Path) -> NGrams:
        return self._ngrams(path, path.stat().st_mtime_ns if path.exists() else 0)

    def _build(self, terms: Terms | None, lm: Path | None, lm_weight: float | None, language: str) -> Fusion:
        listed, models, weights = terms.terms if terms else [], [], usual_weights(self._speller, language)
        if terms and terms.text:
            models.append(self._text_models(terms.writing, language))
            weights = replace(weights, text=weights.text * terms.text_weight)
        if lm:
            models.append(given_model(self.read_lm(lm), language))
        if lm_weight is not None:
            weights = replace(weights, text=lm_weight)
        scores = WordScores(language, list(filter(None, models)), weights)
        return WordFusion(self._speller, language, scores, listed)

    def get(self, terms: Terms | None, lm: Path | None, options: SearchOptions, language: str) -> Fusion:
        if options.beam_size != 1:
            return self._built(terms, lm, options.lm_weight, language_code(language) or language)
        if (terms or lm) and not self._has_warned:
            self._has_warned = True
            log.warning(
                "`beam_size=1` leaves no rival words for your terms and text to favour; give 2 or more"
            )
        return NoFusion()
