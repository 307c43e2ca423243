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


def _modified(path: Path | None) -> int:
    """Part of each cache's key, so that an edited file is read again."""
    return path.stat().st_mtime_ns if path and path.exists() else 0


class Fusions:
    def __init__(self, speller: Speller) -> None:
        self._speller, self._has_warned = speller, False
        self._ngrams = functools.lru_cache(1)(_read_lm)
        self._text_models = functools.lru_cache(2)(
            lambda writing, language: text_model(writing.sentences, language)
        )
        self._given_models = functools.lru_cache(2)(
            lambda path, modified, language: given_model(self._ngrams(path, modified), language)
        )
        self._usual_weights = functools.cache(functools.partial(usual_weights, speller))
        self._built = functools.lru_cache(_FUSIONS_KEPT)(self._build)

    def read_lm(self, path: Path) -> NGrams:
        return self._ngrams(path, _modified(path))

    def _build(
        self, terms: Terms | None, lm: Path | None, modified: int, lm_weight: float | None, language: str
    ) -> Fusion:
        listed, models, weights = terms.terms if terms else [], [], self._usual_weights(language)
        if terms and terms.text:
            models.append(self._text_models(terms.writing, language))
            weights = replace(weights, text=weights.text * terms.text_weight)
        if lm:
            models.append(self._given_models(lm, modified, language))
        if lm_weight is not None:
            weights = replace(weights, text=lm_weight)
        scores = WordScores(language, list(filter(None, models)), weights)
        return WordFusion(self._speller, language, scores, listed)

    def get(self, terms: Terms | None, lm: Path | None, options: SearchOptions, language: str) -> Fusion:
        if options.beam_size != 1:
            return self._built(
                terms, lm, _modified(lm), options.lm_weight, language_code(language) or language
            )
        if (terms or lm) and not self._has_warned:
            self._has_warned = True
            log.warning(
                "`beam_size=1` leaves no rival words for your terms and text to favour; give 2 or more"
            )
        return NoFusion()
