"""Words wrong before and after adapting, which say more to a person than a likelihood."""

from collections.abc import Mapping
from contextlib import suppress

from asrtk.acoustic.model import Model
from asrtk.adapt.gather import Example
from asrtk.adapt.outcome import SpeakerReport
from asrtk.base.errors import UtteranceError
from asrtk.confidence.recognition import recognise
from asrtk.evaluate.errors import count_errors
from asrtk.language.spelling import fold_words
from asrtk.search.align import align
from asrtk.search.decoder import Decoder

_MOST_SECONDS = 120  # of one speaker, to bound the time; some 250 words


class WordCounter:
    def __init__(self, decoder: Decoder, unadapted: Model) -> None:
        self._decoder, self._unadapted = decoder, unadapted

    def _errors(self, model: Model, example: Example, said: list[str]) -> int:
        try:
            return count_errors(said, fold_words(recognise(self._decoder, model, example.speech).text)).errors
        except UtteranceError:
            return len(said)

    def count(self, report: SpeakerReport, held_out: Mapping[Example, Model]) -> None:
        """Each example comes with a model that has not seen it."""
        seconds = 0.0
        for example, model in held_out.items():
            if seconds > _MOST_SECONDS:
                break
            seconds += example.speech.seconds
            with suppress(UtteranceError):
                aligned = align(example.graph, model.units, model.scorer(example.speech.frames))
                said = fold_words(word.label for word in aligned.words())
                report.held_out_words += len(said)
                report.errors_before += self._errors(self._unadapted, example, said)
                report.errors_after += self._errors(model, example, said)
