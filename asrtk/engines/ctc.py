"""CTC models of the wav2vec2 family: letters by the frame, with our own search over their spellings."""

import copy
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from asrtk.acoustic.model import SearchDefaults
from asrtk.adapt.self_adapt import Outcome, SelfAdaptOptions
from asrtk.adaptation.steps import Chain, Terms
from asrtk.adaptation.weight_changes import compact
from asrtk.base.batch import log
from asrtk.base.errors import UsageError, UtteranceError
from asrtk.base.utterances import Timeline, Utterances
from asrtk.confidence.calibration import OF_LETTERS
from asrtk.confidence.letters import letter_scores
from asrtk.confidence.measures import Score
from asrtk.confidence.recognition import Recognition, ScoredWord, search_pieces, with_terms
from asrtk.corpus.waveforms import Waveform, Waveforms
from asrtk.engines.capabilities import Align, ScoreWords
from asrtk.engines.ctc_words import (
    GeneralModel,
    general_model,
    mixed_model,
    term_allowances,
    with_unlisted_words,
)
from asrtk.engines.interface import Recognise, Words, expect
from asrtk.engines.neural import NeuralEngine, sentence_spans
from asrtk.engines.requests import Decoding, Scoring, Vocabulary, options_given
from asrtk.engines.searching import SearchSpace
from asrtk.language.codes import is_automatic, language_code, matching_language
from asrtk.language.numerals import Readings
from asrtk.language.pronounce import Pronouncer
from asrtk.language.terms import Candidate, spotted
from asrtk.language.words import Unit, join_units, split_units
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.ctc.loading import bundled_language_model, read_alphabet
from asrtk.neural.family import Family
from asrtk.search.align import BEAM, Alignment, Segment, align
from asrtk.search.decoder import Decoder, SearchOptions
from asrtk.search.graph import transcript_graph
from asrtk.search.letters import (
    gap_frames,
    greedy_words,
    last_letter_stop,
    letter_units,
    scorer_of,
    spelling_score,
    timed_units,
)
from asrtk.search.pieces import pieces

if TYPE_CHECKING:
    from asrtk.neural.ctc.training import CtcNetwork
    from asrtk.neural.training import Sentence

# Chosen on the learners' training speakers.
SEARCH = SearchDefaults(lm_weight=2.0, word_penalty=-2.0, silence_penalty=0.0, beam=20.0)
_OVERLAP_SECONDS = 2  # between the pieces of a long recording
_SHORTEST_SECONDS = 0.24  # that can be trained on
_DECODERS_KEPT = 4
_SELF_STEPS = 3  # on training speakers through the simulated line, more gained nothing
_SELF_PIECES = 10  # of a speaker, or of a long recording
_TRIES_A_WORD = 4  # of terms in its place
# Nats by which the best letters may lead a transcript's, or fall short of certainty, before it is rejected.
_THRESHOLDS = {"utterance": 150.0, "word": 30.0}


class _Piece(NamedTuple):
    first: int
    features: Any
    kept_frames: slice


def _language_of_numerals(checkpoint: Checkpoint, asked: str | None) -> str | None:
    if checkpoint.language is None:
        return language_code(asked)
    with suppress(UsageError):  # a fine-tune may call its alphabet anything
        return language_code(checkpoint.language)
    return checkpoint.language


class CtcEngine(NeuralEngine["CtcNetwork"]):
    takes_prompt = False

    def __init__(self, family: Family, checkpoint: Checkpoint, vocabulary: Vocabulary, device: str) -> None:
        super().__init__(family, checkpoint, vocabulary, device)
        self.alphabet = read_alphabet(checkpoint, _language_of_numerals(checkpoint, vocabulary.language))
        self.rejection_thresholds = {
            f"{background} {level}": threshold
            for background in ("prior", "flat")
            for level, threshold in _THRESHOLDS.items()
        }
        self._has_noted_language_model = False
        self._units = functools.cache(lambda: letter_units(self.alphabet))
        self.decoder = functools.lru_cache(_DECODERS_KEPT)(self._new_decoder)

    def _new_network(self) -> "CtcNetwork":
        from asrtk.neural.ctc.training import CtcNetwork

        return CtcNetwork(self.checkpoint, self.alphabet, self.device)

    def _new_decoder(
        self, space: SearchSpace, search: SearchOptions, terms: Terms | None, general: GeneralModel | None
    ) -> Decoder | None:
        """None for greedy decoding."""
        self.refuse(options_given(space, "lm", "grammar"), "it has no lexicon, so give `lm=` or `grammar=`")
        if given := space.automaton(terms):
            (automaton, name), defaults = given, SEARCH
        elif terms and general:
            automaton, name = mixed_model(general, terms, self.alphabet), f"your text with {general.name}"
            defaults = general.search
            log.info("searching %s", name)
        else:
            self._note_bundled_language_model()
            return None
        lexicon = self.alphabet.lexicon(automaton.words, f"the alphabet of {self.name}")
        return Decoder(Pronouncer(self._units(), lexicon), automaton, defaults, search, name)

    def _general_model(self, request: Decoding, terms: Terms | None) -> GeneralModel | None:
        """For a text to be mixed with, if the request names none."""
        if request.space.chosen or not (terms and terms.writing and terms.text):
            return None
        language = _language_of_numerals(self.checkpoint, request.language or self.vocabulary.language)
        return general_model(self.alphabet, language, terms.writing)

    def _decoder_for(self, request: Decoding, terms: Terms | None) -> Decoder | None:
        general = self._general_model(request, terms)
        if (decoder := self.decoder(request.space, request.search, terms, general)) is None:
            self.refuse(
                [] if terms and terms.writing else options_given(request.search),
                "it is decoded greedily, unless you give `lm=`, `grammar=` or `text=`",
            )
        return decoder

    def _note_bundled_language_model(self) -> None:
        if (bundled := bundled_language_model(self.checkpoint)) and not self._has_noted_language_model:
            self._has_noted_language_model = True
            advice = (
                f"`lm=` {bundled}" if bundled.is_file() else "its ARPA file, not KenLM's binary, as `lm=`"
            )
            log.warning(
                "%s comes with a language model, which is not used unless you give %s", self.name, advice
            )

    def _pieces(self, speech: Waveform) -> Iterator[_Piece]:
        for first, samples, kept_frames in speech.pieces(self.family.window_seconds, _OVERLAP_SECONDS):
            yield _Piece(first, self.network.features(samples), kept_frames)

    def emissions(self, speech: Waveform, chain: Chain, known: Sequence[_Piece] = ()) -> np.ndarray:
        """The network gives a frame or two less than the audio has. Those may end a word, or be blank."""
        self.network.weights.load(chain)
        found = gap_frames(speech.frame_count, self.alphabet)
        for first, features, kept_frames in known or self._pieces(speech):
            rows = self.network.emissions(features)[kept_frames][: len(found) - first]
            found[first : first + len(rows)] = rows
        return found

    def search(
        self, speech: Timeline, emissions: np.ndarray, request: Decoding, terms: Terms | None = None
    ) -> Recognition:
        decoder, general = self._decoder_for(request, terms), self._general_model(request, terms)
        if decoder and not general:
            return self._searched(speech, emissions, request, decoder)
        words = [
            ScoredWord(*word[:3], math.exp(word.log_probability), -word.log_probability, word.joined)
            for word in greedy_words(emissions, self.alphabet)
        ]
        heard = Recognition(words, -float(emissions.max(axis=1).sum()), len(emissions), [], OF_LETTERS)
        if decoder and general and words:
            with suppress(UtteranceError):  # no path fits, so the letters stay
                heard = self._searched(speech, emissions, request, decoder)
                heard.words = with_unlisted_words(
                    heard.words, words, decoder.pronouncer.lexicon.entries, emissions, self.alphabet, general
                )
        elif terms and terms.terms:
            heard.words = with_terms(words, self._spotted(words, emissions, terms.terms))
        return heard

    def _searched(
        self, speech: Timeline, emissions: np.ndarray, request: Decoding, decoder: Decoder
    ) -> Recognition:
        parts = pieces(-emissions[:, self.alphabet.blank].clip(-1))
        # The background, which a word's log-odds are taken against, is the best letter of each frame.
        relative = emissions - emissions.max(axis=1, keepdims=True)
        heard = search_pieces(
            decoder,
            speech,
            parts,
            lambda part: scorer_of(relative[part]),
            request.posteriors,
            request.log_odds,
        )
        heard.words = [
            word._replace(stop=last_letter_stop(Segment(*word[:3]), emissions, self.alphabet))
            for word in heard.words
        ]
        return heard

    def _spotted(
        self, words: list[ScoredWord], emissions: np.ndarray, terms: Sequence[str]
    ) -> list[Candidate]:
        allowances = term_allowances([word.label for word in words], self.alphabet.language)

        def gain(candidate: Candidate) -> float:
            start = words[candidate.first - 1].stop if candidate.first else 0
            frames = emissions[start : words[candidate.stop].start if candidate.stop < len(words) else None]
            letters = self.alphabet.numbered(candidate.term.split())
            lost = frames.max(axis=1).sum() - spelling_score(frames, letters, self.alphabet)
            return max(allowances[candidate.first : candidate.stop]) * len(letters) - lost

        spelt = [term for term in terms if all(map(self.alphabet.spelling, term.split()))]
        return spotted([word.label for word in words], spelt, gain, _TRIES_A_WORD)

    def _with_entropy_minimised(
        self, known: Sequence[_Piece], chain: Chain, options: SelfAdaptOptions
    ) -> Chain:
        parts = [
            piece.features[:, start : start + self.sentence_frames]
            for piece in known
            for start in range(
                0, max(piece.features.shape[1] - self.frames_in(_SHORTEST_SECONDS), 1), self.sentence_frames
            )
        ]
        steps = options.rounds or min(max(_SELF_STEPS, len(parts)), _SELF_PIECES)
        spread = parts[:: max(1, len(parts) // steps)]
        return [*chain, compact(self.network.minimise_entropy(spread, chain, steps))] if parts else chain

    def _opening(self, speech: Waveform, most: int) -> list[_Piece]:
        return [piece for _, piece in zip(range(most), self._pieces(speech), strict=False)]

    def recogniser(self, utterances: Utterances, request: Decoding) -> Recognise:
        corpus = expect(utterances, Waveforms)
        options, mode = request.adapting, request.adapting.self_adapt
        self.refuse_aids(request.aids)
        self.refuse(
            options_given(options, "self_adapt", "rounds"), "`rounds=` sets the steps of `self_adapt=`"
        )
        if mode == "online":
            self.refuse(["`self_adapt=online`"], "use `utterance` or `speaker`")
        request.search.refuse_whisper_options(self.name)
        if request.space.chosen or self.given_terms:  # so that a fault shows before any speech is heard
            self._decoder_for(request, self.given_terms)
        most = options.rounds or _SELF_PIECES

        def recognise(
            chain: Chain, indices: Sequence[int], report: Callable[[Timeline, Outcome], None]
        ) -> Chain:
            if mode == "speaker":
                some = indices[:: max(1, len(indices) // most)][:most]
                found = corpus.attempt(
                    some, lambda at: self._opening(corpus.speech(at), -(-most // len(some)))
                )
                chain = self._with_entropy_minimised(
                    [piece for utterance_pieces in found for piece in utterance_pieces], chain, options
                )

            def hear(index: int) -> tuple[Waveform, np.ndarray]:
                speech = corpus.speech(index)
                if mode != "utterance":
                    return speech, self.emissions(speech, chain)
                known = self._opening(speech, most + 1)
                adapted = self._with_entropy_minimised(known, chain, options)
                return speech, self.emissions(speech, adapted, known if len(known) <= most else ())

            for speech, emissions in corpus.attempt(indices, hear):
                try:
                    report(speech, self.search(speech, emissions, request, self.terms_for(chain)))
                except UtteranceError as error:
                    report(speech, error)
            return chain

        return recognise

    def spoken_language(self, asked: str | None) -> str | None:
        loaded = self.checkpoint.language
        if asked and loaded and not is_automatic(asked) and not matching_language(asked, [loaded]):
            raise UsageError(f"{self.name} was opened for the language {loaded}; open it again for {asked}")
        return (None if loaded else language_code(asked)) or self.alphabet.language

    def check_words(self, words: Words) -> None:
        self._spoken(words, None)

    def _spoken(self, words: Words, language: str | None) -> list[str | Readings]:
        """The language decides only how numerals are read."""
        alphabet = copy.copy(self.alphabet)
        alphabet.language = self.spoken_language(language)
        return alphabet.spoken(words)

    def _aligned(
        self, emissions: np.ndarray, words: Words, beam: float = BEAM, language: str | None = None
    ) -> Alignment:
        spoken = self._spoken(words, language)
        every = (w for token in spoken for w in ([token] if isinstance(token, str) else sum(token, ())))
        pronouncer = Pronouncer(self._units(), self.alphabet.lexicon(every, "the transcript"))
        return align(transcript_graph(spoken, pronouncer, 0.0), self._units(), scorer_of(emissions), beam)

    def _segments(self, found: Alignment) -> dict[str, list[Segment]]:
        """Words end with their last letter, and letters stand in for phones."""
        is_letter = ~np.isin(
            found.states, [self.alphabet.blank, self.alphabet.separator or self.alphabet.blank]
        )

        def tight(segment: Segment) -> Segment:
            return segment._replace(
                stop=segment.start + 1 + int(np.flatnonzero(is_letter[segment.start : segment.stop])[-1])
            )

        letters = [tight(segment) for segment in found.phones(self._units()) if is_letter[segment.start]]
        units = [unit for word in found.words() for unit in timed_units(tight(word), letters, self.alphabet)]
        return {"word": units, "phone": letters}

    def aligner(self, beam: float) -> Callable[[Chain], Align]:
        def segments(chain: Chain, speech: Timeline, words: Words) -> dict[str, list[Segment]]:
            return self._segments(self._aligned(self.emissions(expect(speech, Waveform), chain), words, beam))

        return lambda chain: functools.partial(segments, chain)

    def scorer(self, request: Scoring) -> Callable[[Chain], ScoreWords]:
        self.refuse(request.space.chosen, "a transcript's rival is the best letter of each frame")

        def scores(chain: Chain, speech: Timeline, words: Words) -> list[Score]:
            emissions = self.emissions(expect(speech, Waveform), chain)
            found = self._aligned(emissions, words)
            return letter_scores(
                emissions, found.states, self._segments(found), request.measure, request.levels
            )

        return lambda chain: functools.partial(scores, chain)

    def sentences(
        self, speech: Waveform, words: Words, chain: Chain, language: str | None = None
    ) -> "list[Sentence]":
        from asrtk.neural.ctc.training import Spelt
        from asrtk.neural.training import Sentence

        spoken = self._spoken(words, language)
        plain = [token for token in spoken if isinstance(token, str)]
        letters = self.alphabet.numbered(plain)
        needed = max(
            len(letters) + sum(a == b for a, b in pairwise(letters)) + 2, self.frames_in(_SHORTEST_SECONDS)
        )
        if speech.frame_count < needed:
            raise UtteranceError(
                "too short for its words", f"{speech.frame_count} frames, and they need {needed}"
            )
        known, spans = list(self._pieces(speech)), [(slice(None), slice(0, speech.frame_count))]
        units = [Unit(word) for word in plain]
        if len(plain) < len(spoken) or speech.frame_count > self.sentence_frames:
            alignment = self._aligned(self.emissions(speech, chain, known), words, BEAM, language)
            units = split_units(word.label for word in alignment.words())
            spans = sentence_spans(
                self._segments(alignment)["word"], speech.frame_count, self.sentence_frames
            )
        features = self.network.joined([piece.features[:, piece.kept_frames] for piece in known])
        return [
            Sentence(
                speech.id
                if len(spans) == 1
                else f"{speech.id} from {speech.times(frames.start, frames.stop)[0]:.0f} s",
                join_units(units[part]),
                (frames.stop - frames.start) * self.hop / speech.rate,
                Spelt(features[:, frames], self.alphabet.numbered(join_units(units[part]))),
                language=self.spoken_language(language),
            )
            for part, frames in spans
        ]
