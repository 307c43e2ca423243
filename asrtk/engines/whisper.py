"""Whisper: decoded on ONNX Runtime, and trained in PyTorch."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.steps import Chain
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import UsageError, UtteranceError
from asrtk.base.utterances import Timeline, Utterances
from asrtk.confidence.recognition import Recognition
from asrtk.corpus.audio.samples import read_audio
from asrtk.corpus.waveforms import Waveform, Waveforms
from asrtk.engines.capabilities import Align
from asrtk.engines.interface import Recognise, Words, expect
from asrtk.engines.neural import NeuralEngine, sentence_spans
from asrtk.engines.requests import Decoding, Vocabulary, options_given
from asrtk.engines.whisper_alignment import placed
from asrtk.engines.whisper_fusions import Fusions
from asrtk.language.codes import language_code, matching_language
from asrtk.language.spelling import SENTENCE_MARKS, fold, without_annotations
from asrtk.language.words import join_units, split_units, spoken_length, unit_texts
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.family import Family
from asrtk.neural.whisper.listening import Hear
from asrtk.neural.whisper.recognition import recognise, words_heard
from asrtk.neural.whisper.runtime import Network, Runtime
from asrtk.neural.whisper.tokens import read_tokens
from asrtk.neural.whisper.transcriber import BEAM_SIZE, Search, Transcriber
from asrtk.neural.whisper.window import THINNING
from asrtk.search.align import Segment
from asrtk.search.decoder import WHISPER_OPTIONS, SearchOptions

if TYPE_CHECKING:
    from asrtk.neural.training import Sentence
    from asrtk.neural.whisper.training import WhisperNetwork

_MOST_WORDS_A_SECOND = 12


def _spoken(words: Words) -> list[str]:
    return [word for word in without_annotations(words) if fold(word) not in SENTENCE_MARKS]


class WhisperEngine(NeuralEngine["WhisperNetwork"]):
    def __init__(self, family: Family, checkpoint: Checkpoint, vocabulary: Vocabulary, device: str) -> None:
        super().__init__(family, checkpoint, vocabulary, device)
        self._runtime, self.tokens = Runtime(checkpoint), read_tokens(checkpoint)
        self._transcriber = Transcriber(checkpoint, self.tokens)
        self._fusions = Fusions(self._transcriber.speller)
        self.languages = list(self.tokens.languages) or ["en"]
        if self.tokens.default_language and not vocabulary.language:
            log.info("%s was fine-tuned for the language %s", self.name, self.tokens.default_language)
        self.spoken_language(vocabulary.language)

    def spoken_language(self, asked: str | None) -> str | None:
        if (asked := asked or self.vocabulary.language or self.tokens.default_language) is None:
            return None
        if not (code := matching_language(asked, self.languages)) and language_code(asked):
            raise UsageError(f"{self.name} has no language {asked}; it has {sample_of(self.languages, 200)}")
        return code

    def _new_network(self) -> "WhisperNetwork":
        from asrtk.neural.whisper.training import WhisperNetwork

        return WhisperNetwork(
            self.checkpoint, self.device, self._transcriber, self._running, self._words_heard
        )

    def _running(self, chain: Chain) -> Network:
        if self.device == "cpu":
            return self._runtime.network(chain, self.threads)
        return self.network.in_torch(chain)

    def _hearer(self, chain: Chain, request: Decoding) -> Hear:
        options = request.search
        search = Search(
            self.spoken_language(request.language),
            functools.partial(self._fusions.get, self.terms_for(chain), request.space.lm, options),
            options.beam_size or BEAM_SIZE,
            request.sentences,
            1 if options.plain_window else THINNING,
        )
        return functools.partial(self._transcriber.hear, self._running(chain), search)

    def _words_heard(self, network: Network, samples: np.ndarray, language: str) -> list[str]:
        """Without the user's terms and text, which may hold the very sentences that are checked."""
        search = Search(language, functools.partial(self._fusions.get, None, None, SearchOptions()))
        return words_heard(samples, functools.partial(self._transcriber.hear, network, search))

    def _hear(self, speech: Waveform, chain: Chain, request: Decoding) -> Recognition:
        return recognise(speech, self._hearer(chain, request), self.family.window_seconds)

    def recogniser(self, utterances: Utterances, request: Decoding) -> Recognise:
        corpus = expect(utterances, Waveforms)
        self.spoken_language(request.language)
        self.refuse_aids(request.aids)
        self.refuse(
            options_given(request.space, "lm") + options_given(request.search, "lm_weight", *WHISPER_OPTIONS),
            "it takes `words=`, `text=`, `lm=` and `beam_size=`. A wav2vec2 model or en-us takes a grammar",
        )
        if request.space.lm:
            self._fusions.read_lm(request.space.lm)
        self.refuse(options_given(request.adapting), "use `asrtk adapt --unsupervised`")
        if request.log_odds:
            self.refuse(["`reject=` or `confidence=`"], "`ctm=` gives each word's probability")

        def recognise_all(
            chain: Chain, indices: Sequence[int], report: Callable[[Timeline, Outcome], None]
        ) -> Chain:
            def hear(index: int) -> tuple[Waveform, Recognition]:
                return (speech := corpus.speech(index)), self._hear(speech, chain, request)

            for speech, heard in corpus.attempt(indices, hear):
                report(speech, heard)
            return chain

        return recognise_all

    def _timed(
        self, chain: Chain, language: str | None, speech: Timeline, words: Words
    ) -> dict[str, list[Segment]]:
        heard = self._hear(expect(speech, Waveform), chain, Decoding(language=language))
        return {"word": placed(unit_texts(_spoken(words)), heard.words, heard.language)}

    def aligner(self, beam: float) -> Callable[[Chain], Align]:
        return lambda chain: functools.partial(self._timed, chain, None)

    def sentences(
        self, speech: Waveform, words: Words, chain: Chain, language: str | None = None
    ) -> "list[Sentence]":
        code = self.spoken_language(language)
        if not (spoken := _spoken(words)):
            raise UtteranceError("no words")
        if (length := spoken_length(spoken)) > _MOST_WORDS_A_SECOND * speech.seconds:
            raise UtteranceError("too short for its words", f"{speech.seconds:.2f} s for {length:.0f} words")
        units = split_units(spoken)
        samples = read_audio(speech.recording, speech.rate)
        if speech.frame_count <= self.sentence_frames or (
            speech.seconds <= self.family.window_seconds and len(units) < 2
        ):
            return [self.network.sentence(speech.id, samples, spoken, code)]
        spans = sentence_spans(
            self._timed(chain, language, speech, spoken)["word"], speech.frame_count, self.sentence_frames
        )
        return [
            self.network.sentence(
                f"{speech.id} from {speech.times(frames.start, frames.stop)[0]:.0f} s",
                samples[frames.start * self.hop : frames.stop * self.hop],
                join_units(units[part]),
                code,
            )
            for part, frames in spans
            if frames.stop > frames.start
        ]
