"""Unsupervised adaptation while decoding: recognise, adapt to the result, recognise again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adapt.chain import Adapter, Plan
from asrtk.adapt.gather import Example, gather
from asrtk.adapt.mllr import MllrOptions
from asrtk.adapt.smap import SmapOptions
from asrtk.adapt.steps import Step, apply_chain
from asrtk.confidence.recognition import Recognition, recognise
from asrtk.confidence.rejection import Rejection
from asrtk.errors import UtteranceError
from asrtk.frontend.speech import Speech
from asrtk.search.decoder import Decoder
from asrtk.search.graph import transcript_graph
from asrtk.settings import setting

Outcome = Recognition | UtteranceError


@dataclass(frozen=True)
class SelfAdaptOptions:
    self_adapt: str | None = setting(
        None,
        "Adapt without transcripts: to each `utterance` alone, `online` to all that the speaker has said so "
        "far, or to all of the `speaker`.",
        choices=("utterance", "online", "speaker"),
    )
    method: str = setting("mllr+smap", "The steps of that adaptation.", choices=("smap", "mllr", "mllr+smap"))
    rounds: int | None = setting(
        None, "Times to adapt and decode again. Automatic: by mode.", minimum=1, maximum=50
    )
    tau: float = setting(200.0, "SMAP's prior of the means, in frames.", minimum=1e-6)
    variances: bool = setting(True, "Adapt the variances too.")
    forgetting: float = setting(
        0.98, "Online: the share of the statistics kept per utterance.", minimum=0, maximum=1
    )
    weigh_by: str = setting(
        "posterior",
        "The confidence of the frames adapted on: their word's `posterior`, nothing if `log-odds` rejects "
        "the utterance, `both`, or `none`.",
        choices=("posterior", "log-odds", "both", "none"),
    )

    @property
    def plan(self) -> Plan:
        steps = self.method.split("+")
        return Plan(
            MllrOptions(variances=self.variances) if "mllr" in steps else None,
            SmapOptions(tau=self.tau, xi=10 * self.tau, variances=self.variances)
            if "smap" in steps
            else None,
        )


class Listener:
    """Turns speech into examples by recognising it. Threads can share it."""

    def __init__(
        self,
        decoder: Decoder,
        posteriors: bool,
        rejection: Rejection | None,
        final: tuple[bool, str | None] = (False, None),
    ) -> None:
        """`final` is what the last pass must give: posteriors, and the background of log-odds scores."""
        self.decoder, self.posteriors, self.rejection, self.final = decoder, posteriors, rejection, final

    def hear(self, model: Model, speech: Speech, final: bool = False) -> Outcome:
        wanted = self.final if final else (self.posteriors, self.rejection and self.rejection.background)
        try:
            return recognise(self.decoder, model, speech, *wanted)
        except UtteranceError as error:
            return error

    def example(self, model: Model, speech: Speech) -> Example | None:
        """None if nothing was recognised, or the result is rejected."""
        heard = self.hear(model, speech)
        if isinstance(heard, UtteranceError) or (
            self.rejection and self.rejection.rejects(heard.log_odds, heard.frames)
        ):
            return None
        weights = np.ones(heard.frames, np.float32)
        for word in heard.words:
            weights[word.start : word.stop] = word.posterior
        return Example(speech, transcript_graph(heard.text, self.decoder.pronouncer), weights)

    def examples(self, model: Model, speeches: Sequence[Speech]) -> list[Example]:
        return [example for speech in speeches if (example := self.example(model, speech))]


class SelfAdapter:
    """Serves one speaker. `used` counts the utterances that it has learnt from."""

    def __init__(self, adapter: Adapter, listener: Listener, options: SelfAdaptOptions) -> None:
        self.adapter, self.listener, self.options = adapter, listener, options
        self.steps: list[Step] = []
        self.used = 0
        self._carried: SpeakerStats | None = None
        self._model = adapter.model

    def next_utterance(self, speech: Speech) -> Outcome:
        """Only `online` keeps anything for the utterance after."""
        online, model, total = self.options.self_adapt == "online", self._model, None
        for _ in range(self.options.rounds or (1 if online else 2)):
            example = self.listener.example(model, speech)
            if example is None or (stats := gather(model, [example])).frames <= 0:
                break
            total = stats if self._carried is None else self._carried.scaled(self.options.forgetting) + stats
            self.steps = self.adapter.estimate(total, self.options.plan)
            model = apply_chain(self.adapter.model, self.steps)
        self.used += total is not None
        if online and total is not None:
            self._carried, self._model = replace(total, utterances=[]), model
        return self.listener.hear(model, speech, final=True)

    def whole_speaker(self, speeches: Sequence[Speech]) -> list[Outcome]:
        adapter, transform = self.adapter, []
        is_adaptive = adapter.model.canonical is not None
        model, steps = adapter.model, []
        for number in range(self.options.rounds or 3):
            examples = self.listener.examples(model, speeches)
            self.used = len(examples)
            if not examples:
                break
            if is_adaptive and number < 2:
                # The first round's Gaussians are the twins, so a second aligns with the canonical ones.
                transform = self.adapter.transform(examples, self.adapter.transform(examples, transform))
                adapter = self.adapter.after(transform)
            else:
                steps = adapter.refine(examples, self.options.plan, steps)
            self.steps, model = [*transform, *steps], apply_chain(adapter.model, steps)
        return [self.listener.hear(model, speech, final=True) for speech in speeches]
