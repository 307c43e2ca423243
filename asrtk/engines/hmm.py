"""Gaussian and hybrid models: HMM states over cepstra, with a lexicon and our own search."""

import functools
import threading
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asrtk.acoustic.model import Lazy, Model
from asrtk.adapt.chain import Adapter, Trees
from asrtk.adapt.gather import Example
from asrtk.adapt.learners import GaussianLearner, Learner, NetworkLearner
from asrtk.adapt.self_adapt import Listener, Outcome, SelfAdapter
from asrtk.adaptation.steps import Chain, Terms, apply_chain, moving_steps, search_in
from asrtk.base.batch import log
from asrtk.base.errors import UsageError
from asrtk.base.utterances import Timeline, Utterances
from asrtk.confidence.measures import ConfidenceScorer
from asrtk.confidence.rejection import Rejection
from asrtk.corpus.extraction import AudioCorpus
from asrtk.engines.capabilities import Align, ScoreWords
from asrtk.engines.hmm_learning import HmmLearner, HybridLayers
from asrtk.engines.hmm_words import guessed_words, terms_as_said
from asrtk.engines.interface import Engine, Recognise, Words, expect
from asrtk.engines.requests import HMM_TOOLKITS, Aids, Decoding, Export, Learning, Scoring, Vocabulary
from asrtk.engines.searching import SearchSpace
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.speech import Speech
from asrtk.language.codes import language_code
from asrtk.language.pronounce import Pronouncer
from asrtk.language.writing import Writing, joined
from asrtk.search.align import Segment, align
from asrtk.search.decoder import Decoder, SearchOptions
from asrtk.search.graph import TranscriptGraph, graph_as_typed
from asrtk.store.features import stored_corpus
from asrtk.store.model_aids import read_eigenspace, trees_for
from asrtk.store.model_file import save_model
from asrtk.store.speaker_files import SpeakerRecords

if TYPE_CHECKING:
    from asrtk.corpus.datadir import DataDir

_DECODERS_KEPT = 4
# Of our speaker-adaptive models' beam, in the passes that teach its transform. Chosen on dev speakers.
_EARLY_BEAM_SHARE = 0.75


def _with_lexicon(model: Model, path: Path) -> Model:
    from asrtk.language.lexicon_file import read_lexicon

    added = read_lexicon(path).fitted_to(model.units.lexicon_phones)
    extended = replace(model, lexicon=Lazy.of(model.lexicon.value.overridden_by(added)))
    vars(extended)["fingerprint"] = model.fingerprint
    return extended


class HmmEngine(Engine):
    def __init__(self, model: Model, vocabulary: Vocabulary) -> None:
        self.model = _with_lexicon(model, vocabulary.lexicon) if vocabulary.lexicon else model
        self._stored_model = model
        self.name, self.fingerprint = model.name, model.fingerprint
        self.rejection_thresholds, self._vocabulary = model.rejection_thresholds, vocabulary
        # Sphinx cannot compute the features of a model from elsewhere.
        self.export_targets = ("sphinx",) if model.front_end.cepstra.style == "sphinx" else ("kaldi", "htk")
        self.given_terms, self._model_without_terms = None, self.model
        self._entries = vocabulary.entries()
        if terms := Terms.of(self._entries, vocabulary.writing):
            source = str(vocabulary.words) if isinstance(vocabulary.words, Path) else "`words=`"
            self.given_terms = guessed_words(terms, self._pronouncer_of(self.model), source)
            self.model = self.given_terms.added_to(self.model)
        # Python callers use one engine many times.
        self._decoder = functools.lru_cache(_DECODERS_KEPT)(self._new_decoder)
        self._pronounced = functools.lru_cache(_DECODERS_KEPT)(
            lambda terms: guessed_words(terms, self.pronouncer, "`words=`")
        )
        self._building = threading.Lock()
        self._learner = functools.cache(self._new_learner)

    @functools.cached_property
    def pronouncer(self) -> Pronouncer:
        return self._pronouncer_of(self.model)

    def _pronouncer_of(self, model: Model) -> Pronouncer:
        lexicon, stored_lexicon = model.lexicon.value, self._stored_model.lexicon.value
        # A few added words would not change the guesses, but would mean learning them again.
        teacher = stored_lexicon if 2 * len(stored_lexicon.entries) > len(lexicon.entries) else lexicon
        return Pronouncer(self.model.units, lexicon, self._vocabulary.unknown_words, teacher)

    def graph(self, utterance: str, words: Words) -> TranscriptGraph:
        return graph_as_typed(utterance, words, self.pronouncer)

    def _new_decoder(self, space: SearchSpace, search: SearchOptions, terms: Terms | None) -> Decoder:
        if terms is None or terms == self.given_terms:
            return space.decoder(self.model, self.pronouncer, search, terms)
        model = terms.added_to(self._model_without_terms)
        return space.decoder(model, self._pronouncer_of(model), search, terms)

    def spoken_language(self, asked: str | None) -> str | None:
        known = self._vocabulary.language
        code = language_code(asked)
        if known and code not in (None, known):
            raise UsageError(f"{self.name} has no language {asked}; it has {known}")
        return code or known

    def as_terms(self, entries: Sequence[str], writing: Writing | None = None) -> Terms | None:
        with self._building:
            return self._pronounced(terms) if (terms := Terms.of(entries, writing)) else None

    def _terms_as_said(self, chain: Chain, examples: Sequence[Example]) -> Terms | None:
        terms = self.given_terms
        return terms and terms_as_said(terms, apply_chain(self.model, chain), self.pronouncer, examples)

    @abstractmethod
    def _new_learner(self, aids: Aids) -> Learner: ...

    def _adapter(self, aids: Aids) -> Adapter:
        space = read_eigenspace(aids.eigenspace, self.model) if aids.eigenspace else None
        trees = Lazy[Trees](lambda: trees_for(self.model, aids.tree))
        return Adapter(self.model, trees.value if aids.tree else trees, space)

    def utterances(self, source: "DataDir | Path") -> Corpus:
        _ = self.pronouncer, self.model.units.state_is_speech  # made once, before any threads start
        if isinstance(source, Path):
            return stored_corpus(source, self.model)
        return AudioCorpus(source, self.model.front_end)

    def recogniser(self, utterances: Utterances, request: Decoding) -> Recognise:
        corpus = expect(utterances, Corpus)
        options, mode = request.adapting, request.adapting.self_adapt
        rejection = Rejection(self, request.rejecting)
        listener_with = functools.partial(
            Listener,
            posteriors=options.weigh_by in ("posterior", "both"),
            rejection=rejection if options.weigh_by in ("log-odds", "both") else None,
            final=(request.posteriors, rejection.background if request.log_odds else None),
            beam_share=_EARLY_BEAM_SHARE if self.model.is_trained_adaptive else 1,
        )
        # A grammar may name words that only the adaptation can say.
        if not request.space.grammar and not (request.terms or request.writing):
            with self._building:
                self._decoder(request.space, request.search, self.given_terms)
        adapter = self._adapter(request.aids) if mode else None

        def recognise(
            chain: Chain, indices: Sequence[int], report: Callable[[Timeline, Outcome], None]
        ) -> Chain:
            search, fitted = request.search, search_in(chain, self.model.search)
            if fitted != self.model.search and request.space.is_ngram(self.model):
                used = search.over(fitted)
                search = replace(search, lm_weight=used.lm_weight, word_penalty=used.word_penalty)
            with self._building:
                decoder = self._decoder(request.space, search, self.terms_for(chain))
            listener, stream = listener_with(decoder), request.stream
            if stream or mode == "online":
                speeches = corpus.as_they_come(indices, stream.mean if stream else None)
            else:
                speeches = corpus.attempt(indices, corpus.speech)
            if adapter is None:
                model = apply_chain(self.model, chain)
                for speech in speeches:
                    report(speech, listener.hear(model, speech, final=True))
                return chain
            # An adaptation knows the vocal tract better than one utterance does.
            chosen = replace(options, warp=False) if moving_steps(chain) else options
            self_adapter = stream.self_adapter if stream else None
            self_adapter = self_adapter or SelfAdapter(adapter.after(moving_steps(chain)), listener, chosen)
            if stream:
                stream.self_adapter = self_adapter
            if mode == "speaker":
                listed = list(speeches)
                for speech, outcome in zip(listed, self_adapter.whole_speaker(listed), strict=True):
                    report(speech, outcome)
            else:
                for speech in speeches:
                    report(speech, self_adapter.next_utterance(speech))
            if not (self_adapter.used or stream):
                speaker = corpus.speakers[indices[0]]
                log.warning(
                    "%s: everything was rejected or unrecognised, so the model stays as it was", speaker
                )
            return [*chain, *self_adapter.steps]

        return recognise

    def aligner(self, beam: float) -> Callable[[Chain], Align]:
        def segments(model: Model, speech: Timeline, words: Words) -> dict[str, list[Segment]]:
            frames = expect(speech, Speech).frames
            found = align(self.graph(speech.id, words), model.units, model.scorer(frames), beam)
            return {"word": found.words(), "phone": found.phones(model.units)}

        return lambda chain: functools.partial(segments, apply_chain(self.model, chain))

    def scorer(self, request: Scoring) -> Callable[[Chain], ScoreWords]:
        measure, space = request.measure, request.space
        needs_decoder = measure == "posterior" or (
            space.chosen and measure != "log-odds" and not space.isolated
        )
        decoder = self._decoder(space, request.search, self.given_terms) if needs_decoder else None
        background = Rejection(self, request.rejecting).background
        scorer = ConfidenceScorer(self.model, self.pronouncer, decoder, background)

        def under(chain: Chain) -> ScoreWords:
            model = apply_chain(self.model, chain)
            return lambda speech, words: scorer.scores(
                model, expect(speech, Speech), self.graph(speech.id, words), measure, request.levels
            )

        return under

    def learner(self, utterances: Utterances, request: Learning) -> HmmLearner:
        # They join the lexicon that transcripts are read with, so they need an engine.
        if request.terms or request.writing:
            texts = list(filter(None, [self._vocabulary.writing, request.writing]))
            vocabulary = replace(
                self._vocabulary,
                words=(*self._entries, *request.terms),
                writing=functools.reduce(joined, texts) if texts else None,
            )
            plain_request = replace(request, terms=(), writing=None)
            return type(self)(self._stored_model, vocabulary).learner(utterances, plain_request)
        learner = self._learner(request.aids)
        can_decode = bool(self.model.lexicon.value.entries)
        is_needed = request.unsupervised or (
            request.options.count_words and request.options.check and can_decode
        )
        terms = self.given_terms
        if terms and terms.writing and not request.unsupervised:  # it may hold the held-out sentences
            terms = replace(terms, writing=None)
        decoder = self._decoder(request.space, request.search, terms) if is_needed else None
        return HmmLearner(
            learner, self.pronouncer, expect(utterances, Corpus), decoder, request, self._terms_as_said
        )

    def check_words(self, words: Words) -> None:
        self.graph("", words)

    def save_adapted(self, chain: Chain, out: Path, settings: dict[str, Any]) -> None:
        if terms := self.terms_for(chain):
            from asrtk.toolkits.exporting import warn_of_unexported

            has_ngrams = self.model.language_model is not None
            warn_of_unexported(terms, "a model file", carries_terms=True, carries_text=has_ngrams)
        save_model(out, apply_chain(self.model, chain), settings)

    def export(self, request: Export, chains: SpeakerRecords[Chain] | None) -> None:
        from asrtk.toolkits.exporting import export_model, export_transforms

        if request.toolkit not in HMM_TOOLKITS:
            raise UsageError(
                f"{self.name} is an HMM model, which {request.toolkit} cannot run; export it for "
                + " or ".join(HMM_TOOLKITS)
            )
        if chains is not None and request.is_archive:
            export_transforms(chains, request.speaker, request.out, self.model)
        elif chains is not None and request.mllr_matrix:
            from asrtk.toolkits.sphinx.exporting import write_mllr_matrix

            write_mllr_matrix(request.out, self.model, chains[chains.chosen(request.speaker)])
        else:
            export_model(
                request.toolkit,
                self._model_without_terms,
                self.given_terms,
                chains,
                request.speaker,
                request.all_speakers,
                request.out,
            )

    @abstractmethod
    def _describe_emission(self) -> dict[str, Any]: ...

    def describe(self) -> dict[str, Any]:
        model = self.model
        sizes = {"phones": len(model.units.phones), "states": model.emission.state_count}
        return (
            sizes
            | self._describe_emission()
            | {
                "words": len(model.lexicon.value.entries),
                "language_model_words": model.language_model and len(model.language_model.value.words),
                "speaker_adaptive": model.canonical is not None,
                "imported_from": model.origin and model.origin.value.get("toolkit"),
                "lda": model.projection is not None,
                "eigenspace_speakers": model.eigenspace and model.eigenspace.value.speakers,
                "rejection_thresholds": model.rejection_thresholds,
                "search": asdict(model.search),
                "front_end": asdict(model.front_end),
            }
        )

    def report_words(self) -> None:
        self.pronouncer.report_unknown_words()


class GaussianEngine(HmmEngine):
    kind = "Gaussian"

    def _new_learner(self, aids: Aids) -> Learner:
        return GaussianLearner(self._adapter(aids))

    def _describe_emission(self) -> dict[str, Any]:
        mixtures = self.model.mixtures
        codebooks = len(mixtures.codebook_start) - 1
        return {
            "emission": "continuous" if not mixtures.is_tied else "semi" if codebooks == 1 else "tied",
            "codebooks": codebooks,
            "gaussians": sum(map(len, mixtures.pools)),
            "streams": [pool.dimension for pool in mixtures.pools],
        }


class HybridEngine(HmmEngine):
    kind = "hybrid"

    def layers(self) -> HybridLayers:
        return HybridLayers(self.model, lambda: self.pronouncer)

    def _new_learner(self, aids: Aids) -> Learner:
        if aids != Aids():
            self._adapter(aids)  # says that they are for Gaussians
        return NetworkLearner(self.model)

    def _describe_emission(self) -> dict[str, Any]:
        network = self.model.network
        return {"emission": "hybrid", "layers": [len(network.weights[0]), *map(len, network.biases)]}
