"""How other toolkits' networks learn: checked in `asrtk adapt`, or in two steps as a hybrid's layers do."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from asrtk.adapt.learners import OverSpeakers
from asrtk.adapt.network import LayerOptions
from asrtk.adapt.self_adapt import Outcome
from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain, Diagnostics, Terms, WeightChanges, chain_digests
from asrtk.adaptation.weight_changes import blended, compact, scaled, total
from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.base.utterances import Timeline
from asrtk.corpus.waveforms import Waveform, Waveforms
from asrtk.engines.capabilities import Label, Share
from asrtk.engines.interface import Recognise, Words, expect
from asrtk.engines.learning import PreparingLearner
from asrtk.engines.requests import Learning, options_given
from asrtk.neural.checked import CheckedAdapter, Start
from asrtk.neural.packing import packed, unpacked
from asrtk.neural.schedules import FRAMES_A_SECOND, epochs_for, trained, usual_weight
from asrtk.neural.training import Recipe, Sentence, Trainable
from asrtk.store.journal import remembered

Material = Sequence[Sequence[Sentence]]  # by utterance


class NeuralModel(Protocol):
    @property
    def network(self) -> Trainable: ...

    def sentences(
        self, speech: Waveform, words: Words, chain: Chain, language: str | None = None
    ) -> list[Sentence]: ...

    def refuse(self, flags: Sequence[str], instead: str) -> None: ...


def _joined(material: Material) -> list[Sentence]:
    return [sentence for sentences in material for sentence in sentences]


class _Preparer:
    """Takes an utterance's sentences from the checkpoint, if it has them."""

    def __init__(self, engine: NeuralModel) -> None:
        self._engine, self._has_prepared = engine, False

    def __call__(self, utterance: str, prepare: Callable[[], list[Sentence]]) -> list[Sentence]:
        # Preparing also sets the network up for training, so a resumed run must do it once too.
        first = None if self._has_prepared else self._first(prepare)
        return remembered(
            utterance,
            prepare if first is None else lambda: first,
            packed,
            lambda stored: unpacked(stored, self._engine.network),
        )

    def _first(self, prepare: Callable[[], list[Sentence]]) -> list[Sentence] | None:
        with suppress(UtteranceError):  # it is raised again in its turn, so that the steps keep their numbers
            sentences = prepare()
            self._has_prepared = bool(sentences)
            return sentences
        return None


class NeuralLearner(PreparingLearner[list[Sentence]]):
    """With `recognise`, it makes its own transcripts."""

    is_slow = True

    def __init__(
        self,
        engine: NeuralModel,
        corpus: Waveforms,
        request: Learning,
        terms: Terms | None,
        recognise: Recognise | None,
    ) -> None:
        super().__init__(corpus)
        self._language, self._terms, self._held_out = request.language, terms, request.held_out
        self._engine, self._corpus, self._recognise = engine, corpus, recognise
        self._adapter = CheckedAdapter(engine.network, request.options, recognise is not None)
        self._prepared = _Preparer(engine)
        self._minutes, self._began = request.options.minutes, time.monotonic()
        self.start: Chain = []

    def _heard(self, index: int) -> Words:
        assert self._recognise is not None
        outcomes: list[Outcome] = []
        chain = [*self.start, self._terms] if self._terms else self.start
        self._recognise(chain, [index], lambda _, outcome: outcomes.append(outcome))
        if not outcomes or isinstance(outcomes[0], UtteranceError) or not outcomes[0].text:
            raise UtteranceError("nothing was recognised")
        return outcomes[0].text

    def prepare(self, index: int, words: Words | None) -> list[Sentence]:
        def prepare() -> list[Sentence]:
            speech = self._corpus.speech(index)
            transcript = self._heard(index) if words is None else words
            return self._engine.sentences(speech, transcript, self.start, self._language)

        name = self._corpus.ids[index]
        return [
            replace(sentence, is_held_out=name in self._held_out)
            for sentence in self._prepared(name, prepare)
        ]

    def start_from(self, prior: Chain, is_personal: bool) -> None:
        self.start = prior

    def adapt_to_group(self, over_speakers: OverSpeakers) -> None:
        self.start = remembered("the group", lambda: self._with_group(over_speakers))

    def _with_group(self, over_speakers: OverSpeakers) -> Chain:
        adapter, network = self._adapter, self._engine.network
        screened = over_speakers(
            lambda examples: adapter.screened(_joined(examples), self.start, SpeakerReport(""))
        )
        if sentences := _joined(list(screened)):
            changes, _ = trained(network, sentences, self.start, epochs_for(network, len(sentences)))
            weight = usual_weight(changes.frames / FRAMES_A_SECOND)
            return [*self.start, compact(scaled(changes, weight))]
        return self.start

    def _start_of(self, earlier: Chain | None) -> Start:
        if earlier is None:
            return Start(self.start)
        shared = (
            len(self.start) if chain_digests(earlier[: len(self.start)]) == chain_digests(self.start) else 0
        )
        return Start(self.start[:shared], earlier[shared:])

    def adapt(self, report: SpeakerReport, material: Material, earlier: Chain | None) -> Chain:
        sentences, seconds = _joined(material), math.inf
        if self._minutes is not None:  # each speaker has their share, less what preparing them took
            seconds = 60 * self._minutes * len(material) / len(self._corpus) - (
                time.monotonic() - self._began
            )
        chain = self._adapter.adapt(report, sentences, self._start_of(earlier), seconds)
        self._began = time.monotonic()
        return chain

    def learnt_terms(self, chain: Chain, material: Material) -> Terms | None:
        return self._terms


class _SizedFor:
    """A network that chooses what to train by a whole group's size, though it is given only a share."""

    def __init__(self, network: Trainable, sentences: int) -> None:
        self._network, self._sentences = network, sentences

    def __getattr__(self, name: str) -> Any:
        return getattr(self._network, name)

    def recipes(self, sentences: int, nats_a_word: float = 0) -> list[Recipe]:
        return self._network.recipes(self._sentences, nats_a_word)


class NeuralLayers:
    is_slow = True

    def __init__(self, engine: NeuralModel) -> None:
        self._engine, self._prepared = engine, _Preparer(engine)

    def labeller(self, chain: Chain) -> Label:
        def label(speech: Timeline, words: Words, weights: np.ndarray | None) -> list[Sentence]:
            weight = 1.0 if weights is None else float(weights.mean())
            sentences = self._prepared(
                speech.id, lambda: self._engine.sentences(expect(speech, Waveform), words, chain)
            )
            return [replace(sentence, weight=weight) for sentence in sentences]

        return label

    def epochs(self, utterances: int, options: LayerOptions) -> int:
        return options.epochs or epochs_for(self._engine.network, utterances)

    def train(self, examples: Material, options: LayerOptions) -> tuple[WeightChanges, Diagnostics]:
        return self._train(self._engine.network, examples, options, [])

    def train_share(
        self, examples: Material, options: LayerOptions, share: Share
    ) -> tuple[WeightChanges, Diagnostics]:
        # A task takes only its share of the steps, and the average has that much less of their noise.
        options = replace(options, epochs=1, learning_rate=options.learning_rate * share.tasks**0.5)
        return self._train(_SizedFor(self._engine.network, share.utterances), examples, options, share.start)

    def _train(
        self, network: Trainable, examples: Material, options: LayerOptions, start: Chain
    ) -> tuple[WeightChanges, Diagnostics]:
        self._engine.refuse(
            options_given(options, "epochs", "learning_rate", "seed"), "its layers are chosen for it"
        )
        if not (sentences := [sentence for sentence in _joined(examples) if sentence.weight > 0]):
            return WeightChanges({}, {}), Diagnostics(
                "no speech has any weight, so the network stays as it was"
            )
        epochs = self.epochs(len(sentences), options)
        changes, losses = trained(network, sentences, start, epochs, options.learning_rate, options.seed)
        first, last = (
            np.mean(half) for half in (losses[: len(losses) // 2 or 1], losses[len(losses) // 2 :])
        )
        summary = (
            f"{len(losses)} steps; loss {first:.1f} a sentence in the first half, {last:.1f} in the second"
        )
        return compact(changes), Diagnostics(summary)

    def as_layers(self, chain: Chain) -> WeightChanges | None:
        try:
            return total(chain)
        except AsrtkError:
            return None

    def usual_weight(self, learnt: WeightChanges) -> float:
        return usual_weight(learnt.frames / FRAMES_A_SECOND)

    def interpolate(self, learnt: WeightChanges, prior: WeightChanges, weight: float) -> WeightChanges:
        return compact(blended(learnt, prior, weight))
