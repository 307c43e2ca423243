"""One recording in, timed words out: what Python's `transcribe` and the page both call."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.steps import Chain
from asrtk.base.batch import Skips
from asrtk.base.errors import UtteranceError
from asrtk.base.utterances import Timeline
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding
from asrtk.frontend.speech import SILENT
from asrtk.workflows.decode import recogniser_with_terms

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir


@dataclass(frozen=True)
class Word:
    """One word of a `Transcription`.

    Attributes:
        text: The word as the model writes it. Whisper's has its capital and punctuation.
        start: When it begins, in seconds from the start of the recording.
        end: When it ends.
        probability: The model's estimate, from 0 to 1, that the word is right.
        joined: Whether it follows the word before without a space. In Chinese, Japanese and Thai, a `Word`
            is a character or a few.

    Example:
        >>> doubtful = [word.text for word in heard.words if word.probability < 0.5]
    """

    text: str
    start: float
    end: float
    probability: float
    joined: bool = False


@dataclass(frozen=True)
class Transcription:
    """What `Recogniser.transcribe` heard in one recording.

    Attributes:
        text: All the words, with the spaces between them. It is empty if none were heard.
        words: Each `Word`, in order.
        language: A code such as "en": the one asked for, the one that Whisper detected, or the model's.
            None if none is known.
        error: Why this recording of a list could not be used, or None. A lone recording raises instead.

    Example:
        >>> heard = recogniser.transcribe("new.wav")
        >>> heard.text, heard.language, heard.words[0].start
    """

    text: str = ""
    words: list[Word] = field(default_factory=list)
    language: str | None = None
    error: str | None = None

    def __str__(self) -> str:
        return self.text


class _RaisingSkips(Skips):
    """With one utterance there is nothing to go on to, and only the caller knows what to call it."""

    def add(self, utterance: str, error: UtteranceError) -> None:
        raise error


def transcribe(engine: Engine, data: "DataDir", request: Decoding, chain: Chain) -> Transcription:
    """`data` holds one utterance. Raises UtteranceError if its audio is unusable."""
    language = engine.spoken_language(request.language)
    utterances = engine.utterances(data)
    utterances.skips = _RaisingSkips()
    outcomes: list[tuple[Timeline, Outcome]] = []
    recognise = recogniser_with_terms(engine, utterances, replace(request, posteriors=True))
    try:
        recognise(chain, [0], lambda speech, outcome: outcomes.append((speech, outcome)))
    except UtteranceError as error:
        if error.reason == SILENT:  # an HMM has no frames to search, where a network hears no words
            return Transcription(language=language)
        raise
    utterances.finish()
    ((speech, heard),) = outcomes
    if isinstance(heard, UtteranceError):  # the audio is sound, but nothing that may be said fits it
        return Transcription(language=language)
    words = []
    for word, probability in zip(heard.words, heard.probabilities, strict=True):
        start, end = speech.times(word.start, word.stop)
        times = round(float(start), 3), round(float(end), 3)
        words.append(Word(word.label, *times, float(probability), word.joined))
    return Transcription(" ".join(heard.text), words, heard.language or language)
