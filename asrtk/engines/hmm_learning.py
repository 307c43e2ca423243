"""How HMM models learn: the checked adaptation of `asrtk adapt`, and a hybrid's layers."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

from asrtk.acoustic.model import Model
from asrtk.adapt.automatic import AutoAdapter
from asrtk.adapt.counting import WordCounter
from asrtk.adapt.gather import Example
from asrtk.adapt.learners import Learner, OverSpeakers
from asrtk.adapt.network import LayerOptions, adapt_network, automatic_weight, interpolate, label_frames
from asrtk.adapt.self_adapt import Listener
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain, Diagnostics, NetworkLayers, Terms, apply_chain
from asrtk.confidence.measures import ConfidenceScorer
from asrtk.confidence.rejection import Rejection
from asrtk.engines.capabilities import Label
from asrtk.engines.interface import Words, expect
from asrtk.engines.learning import PreparingLearner
from asrtk.engines.requests import Learning
from asrtk.frontend.corpus import Corpus
from asrtk.frontend.speech import Speech
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import Decoder
from asrtk.search.graph import graph_as_typed


def _transcribed(material: Sequence[Example | Speech]) -> list[Example]:
    return [example for example in material if isinstance(example, Example)]


class HmmLearner(PreparingLearner[Example | Speech]):
    """The `decoder` makes the transcripts where there are none, and else counts the held-out words wrong."""

    is_slow = False

    def __init__(
        self,
        learner: Learner,
        pronouncer: Pronouncer,
        corpus: Corpus,
        decoder: Decoder | None,
        request: Learning,
        terms_as_said: Callable[[Chain, Sequence[Example]], Terms | None],
    ) -> None:
        super().__init__(corpus)
        self._terms_as_said = terms_as_said
        self._learner = self._first_learner = learner.for_hypotheses() if request.unsupervised else learner
        rejection = Rejection(learner.model, spares_far_voices=True)
        self._listener = Listener(decoder, True, rejection) if decoder and request.unsupervised else None
        self._counter = None if request.unsupervised else decoder
        self._unadapted, self._is_isolated = learner.model, request.space.isolated
        is_free = request.search.lm_weight is None and request.search.word_penalty is None
        self._fits_search = is_free and request.space.is_ngram(learner.model)
        self._pronouncer, self._corpus, self._options = pronouncer, corpus, request.options

    @property
    def start(self) -> Chain:
        return self._learner.start

    def prepare(self, index: int, words: Words | None) -> Example | Speech:
        if words is None:
            return self._corpus.speech(index)
        graph = graph_as_typed(self._corpus.ids[index], words, self._pronouncer)
        return Example(self._corpus.speech(index), graph)

    def start_from(self, prior: Chain, is_personal: bool) -> None:
        self._learner = self._learner.starting_from(prior, is_personal)

    def adapt_to_group(self, over_speakers: OverSpeakers) -> None:
        listener, model = self._listener, self._learner.model

        def over_examples(work: Callable[[Sequence[Example]], Any]) -> Iterable[Any]:
            return over_speakers(lambda given: work(listener.examples(model, given) if listener else given))

        self._learner = self._learner.for_group(over_examples)

    def _new_adapter(self, learner: Learner, before: Model) -> AutoAdapter:
        scorer = ConfidenceScorer(learner.model, self._pronouncer)
        counter = WordCounter(self._counter, before, self._fits_search) if self._counter else None
        return AutoAdapter(learner, scorer, self._options, self._listener, counter)

    @cached_property
    def _adapter(self) -> AutoAdapter:
        return self._new_adapter(self._learner, self._unadapted)

    def adapt(
        self, report: SpeakerReport, material: Sequence[Example | Speech], earlier: Chain | None
    ) -> Chain:
        if earlier:
            adapter = self._new_adapter(
                self._first_learner.starting_from(earlier, True), apply_chain(self._unadapted, earlier)
            )
        else:
            adapter = self._adapter
        if not self._listener:
            return adapter.adapt(report, _transcribed(material))
        speeches = [speech for speech in material if isinstance(speech, Speech)]
        return adapter.adapt(report, [], speeches, self._is_isolated)

    def learnt_terms(self, chain: Chain, material: Sequence[Example | Speech]) -> Terms | None:
        return self._terms_as_said(chain, _transcribed(material))


class HybridLayers:
    is_slow = False

    def __init__(self, model: Model, pronouncer: Callable[[], Pronouncer]) -> None:
        self._model, self._network, self._pronouncer = model, model.network, pronouncer

    def labeller(self, chain: Chain) -> Label:
        model, pronouncer = apply_chain(self._model, chain), self._pronouncer()
        return lambda speech, words, weights: label_frames(
            model, Example(expect(speech, Speech), graph_as_typed(speech.id, words, pronouncer), weights)
        )

    def train(self, examples: Sequence[Any], options: LayerOptions) -> tuple[NetworkLayers, Diagnostics]:
        return adapt_network(self._network, examples, options)

    def as_layers(self, chain: Chain) -> NetworkLayers | None:
        step = chain[0] if chain else NetworkLayers()
        return step if len(chain) <= 1 and isinstance(step, NetworkLayers) else None

    def usual_weight(self, learnt: NetworkLayers) -> float:
        return automatic_weight(learnt)

    def interpolate(self, learnt: NetworkLayers, prior: NetworkLayers, weight: float) -> NetworkLayers:
        return interpolate(self._network, learnt, prior, weight)
