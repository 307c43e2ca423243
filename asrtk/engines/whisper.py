"""Whisper: decoded on CTranslate2, and trained in transformers."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.steps import Chain
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import UsageError, UtteranceError
from asrtk.base.utterances import Timeline, Utterances
from asrtk.confidence.recognition import Recognition, ScoredWord, in_units, with_terms
from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.waveforms import Waveform, Waveforms
from asrtk.engines.capabilities import Align
from asrtk.engines.interface import Recognise, Words, expect
from asrtk.engines.neural import NeuralEngine, sentence_spans
from asrtk.engines.requests import Decoding, Vocabulary, options_given
from asrtk.engines.whisper_alignment import placed
from asrtk.language.codes import language_code, matching_language
from asrtk.language.spelling import SENTENCE_MARKS, fold, without_annotations
from asrtk.language.terms import Candidate, by_likeness, in_place_of, spotted
from asrtk.language.words import join_units, split_units, spoken_length, unit_texts
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.family import Family
from asrtk.neural.whisper.listening import Hypothesis, TimedWord, listen
from asrtk.neural.whisper.runtime import Runtime, Window, transcribe
from asrtk.neural.whisper.tokens import read_tokens
from asrtk.search.align import Segment

if TYPE_CHECKING:
    from asrtk.neural.training import Sentence
    from asrtk.neural.whisper.training import WhisperNetwork

_MOST_WORDS_A_SECOND = 12
# By how much a text with a term may be less likely. Chosen on the learners' training speakers.
_TERM_NATS, _TRIES_A_WORD = 7.0, 0.5


def _spoken(words: Words) -> list[str]:
    return [word for word in without_annotations(words) if fold(word) not in SENTENCE_MARKS]


def _spotted(window: Window, terms: Sequence[str]) -> list[Candidate]:
    text = [word.label for word in window.hypothesis.words]
    as_heard = functools.cache(lambda: window.score(text))

    def gain(candidate: Candidate) -> float:
        replaced, rest = text[candidate.first : candidate.stop], text[candidate.stop :]
        # Whisper is unsure of a name's capital, so the term is tried in the case of what was heard too.
        forms = {
            candidate.term,
            candidate.term.capitalize() if replaced[0][:1].isupper() else candidate.term.lower(),
        }
        best = max(
            window.score([*text[: candidate.first], *in_place_of(replaced, form), *rest]) for form in forms
        )
        return best - as_heard() + _TERM_NATS

    # A prompt finds terms that spelling cannot. It also invents and drops words, so it only proposes.
    rival = window.expecting(by_likeness(text, terms)) if text and terms else []
    return spotted(text, terms, gain, _TRIES_A_WORD, rival)


class WhisperEngine(NeuralEngine["WhisperNetwork"]):
    def __init__(self, family: Family, checkpoint: Checkpoint, vocabulary: Vocabulary, device: str) -> None:
        super().__init__(family, checkpoint, vocabulary, device)
        self._runtime, self.tokens = Runtime(checkpoint, device), read_tokens(checkpoint)
        self._languages = list(self.tokens.languages) or ["en"]
        if self.tokens.default_language and not vocabulary.language:
            log.info("%s was fine-tuned for the language %s", self.name, self.tokens.default_language)
        self.spoken_language(vocabulary.language)

    def spoken_language(self, asked: str | None) -> str | None:
        if (asked := asked or self.vocabulary.language or self.tokens.default_language) is None:
            return None
        if not (code := matching_language(asked, self._languages)) and language_code(asked):
            raise UsageError(f"{self.name} has no language {asked}; it has {sample_of(self._languages, 200)}")
        return code

    def _new_network(self) -> "WhisperNetwork":
        from asrtk.neural.whisper.training import WhisperNetwork

        return WhisperNetwork(self.checkpoint, self.device)

    def _hear(self, speech: Waveform, chain: Chain, language: str | None) -> Recognition:
        words_by_language = Counter[str]()

        def hear_window(samples: np.ndarray, bar_repeats: bool) -> Hypothesis:
            model = self._runtime.model(chain, self.threads)
            window = transcribe(model, samples, language, bar_repeats)
            found = window.hypothesis
            words_by_language[window.language] += len(found.words)
            if found.reached_cap or not (terms := _spotted(window, self.terms(chain))):
                return found
            frames = [
                ScoredWord(label, speech.frame_at(start), speech.frame_at(end), probability)
                for label, start, end, probability in found.words
            ]
            replaced = with_terms(frames, terms)
            return found._replace(
                words=[TimedWord(w.label, *speech.times(w.start, w.stop), w.posterior) for w in replaced]
            )

        words = []
        for first, samples, _ in speech.pieces(self.family.window_seconds):
            heard, offset = listen(samples, hear_window), speech.times(first, first)[0]
            for start, end in heard.unheard:
                log.warning(
                    "%s: no words are heard in the speech from %.1f to %.1f s",
                    speech.id,
                    offset + start,
                    offset + end,
                )
            for label, start, end, chance in heard.words:
                a, b = (min(first + speech.frame_at(time), speech.frame_count - 1) for time in (start, end))
                words.append(ScoredWord(label, a, max(b, a + 1), chance, -math.log(max(chance, 1e-9))))
        if not words:
            log.info("%s: no speech is heard", speech.id)
        detected = words_by_language.most_common(1)[0][0] if words else None
        log_odds = sum(word.log_odds for word in words)
        return Recognition(words, log_odds, speech.frame_count, [], None, language or detected)

    def recogniser(self, utterances: Utterances, request: Decoding) -> Recognise:
        corpus, language = expect(utterances, Waveforms), self.spoken_language(request.language)
        self.refuse_aids(request.aids)
        self.refuse(
            request.space.chosen + options_given(request.search),
            "it is its own language model. `words=` biases it, and a wav2vec2 model or en-us takes a grammar",
        )
        self.refuse(options_given(request.adapting), "use `asrtk adapt --unsupervised`")
        if request.log_odds:
            self.refuse(["`reject=` or `confidence=`"], "`ctm=` gives each word's probability")

        def recognise(
            chain: Chain, indices: Sequence[int], report: Callable[[Timeline, Outcome], None]
        ) -> Chain:
            def hear(index: int) -> tuple[Waveform, Recognition]:
                return (speech := corpus.speech(index)), self._hear(speech, chain, language)

            for speech, heard in corpus.attempt(indices, hear):
                heard.words = in_units(heard.words)
                report(speech, heard)
            return chain

        return recognise

    def _timed(
        self, chain: Chain, language: str | None, speech: Timeline, words: Words
    ) -> dict[str, list[Segment]]:
        heard = self._hear(expect(speech, Waveform), chain, language)
        return {"word": placed(unit_texts(_spoken(words)), in_units(heard.words), heard.language)}

    def aligner(self, beam: float) -> Callable[[Chain], Align]:
        return lambda chain: functools.partial(self._timed, chain, self.spoken_language(None))

    def sentences(
        self, speech: Waveform, words: Words, chain: Chain, language: str | None = None
    ) -> "list[Sentence]":
        language = self.spoken_language(language)
        if not (spoken := _spoken(words)):
            raise UtteranceError("no words")
        if (length := spoken_length(spoken)) > _MOST_WORDS_A_SECOND * speech.seconds:
            raise UtteranceError("too short for its words", f"{speech.seconds:.2f} s for {length:.0f} words")
        units = split_units(spoken)
        samples = read_audio(speech.recording, speech.rate)
        if speech.frame_count <= self.sentence_frames or (
            speech.seconds <= self.family.window_seconds and len(units) < 2
        ):
            return [self.network.sentence(speech.id, samples, spoken, language)]
        spans = sentence_spans(
            self._timed(chain, language, speech, spoken)["word"], speech.frame_count, self.sentence_frames
        )
        return [
            self.network.sentence(
                f"{speech.id} from {speech.times(frames.start, frames.stop)[0]:.0f} s",
                samples[frames.start * self.hop : frames.stop * self.hop],
                join_units(units[part]),
                language,
            )
            for part, frames in spans
            if frames.stop > frames.start
        ]
