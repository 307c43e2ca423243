"""Unsupervised adaptation while decoding: recognise, adapt to the result, recognise again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.acoustic.statistics import SpeakerStats
from asrtk.adapt.chain import Adapter, Plan
from asrtk.adapt.gather import Example, gather
from asrtk.adapt.mllr import MllrOptions
from asrtk.adapt.smap import SmapOptions, growth_setting, levels_setting
from asrtk.adapt.warping import warper_for, warping_sentences
from asrtk.adapt.weights import WeightPriors
from asrtk.adaptation.steps import Step, apply_chain
from asrtk.base.errors import UtteranceError
from asrtk.base.settings import setting
from asrtk.confidence.recognition import Recognition, recognise
from asrtk.confidence.rejection import Rejection
from asrtk.frontend.speech import Speech
from asrtk.search.decoder import Decoder
from asrtk.search.graph import transcript_graph

Outcome = Recognition | UtteranceError
# Chosen for en-us on the learners' training speakers.
_TIED_MLLR, _TIED_WEIGHTS = MllrOptions(classes=1, prior_frames=300), WeightPriors(weight_tau=100)
_WARP_SENTENCES = 50  # the number that online adaptation remembers
_RECENT_FRAMES = 1200  # online goes over these again for each utterance through a strange channel


@dataclass(frozen=True)
class SelfAdaptOptions:
    self_adapt: str | None = setting(
        None,
        "Adapt without transcripts: to each `utterance` alone, `online` to all that the speaker has said so "
        "far, or to all of the `speaker`.",
        choices=("utterance", "online", "speaker"),
    )
    method: str | None = setting(
        None,
        "The steps of that adaptation. Automatic: `mllr` in an eigenspace, else `smap`, or both for "
        "`speaker`. With a codebook for each phone, `online` takes both and the mixture weights.",
        choices=("smap", "mllr", "mllr+smap"),
    )
    rounds: int | None = setting(
        None,
        "Times to adapt and decode again. Automatic: 1, but 3 for `speaker`, or 2 for a model of "
        "`train-hmm --sat` without `method=`. For a CTC model, the steps.",
        minimum=1,
        maximum=50,
    )
    tau: float = setting(200.0, "SMAP's prior of the means, in frames.", minimum=1e-6)
    tau_growth: float = growth_setting()
    levels: int | None = levels_setting()
    variances: bool = setting(True, "Adapt the variances too.")
    forgetting: float = setting(
        0.98, "Online: the share of the statistics kept per utterance.", minimum=0, maximum=1
    )
    channel: bool = setting(
        True, "Where the speech is far from the model, adapt to its noise and filter without a hypothesis."
    )
    channel_gain: float = setting(
        0.17, "Far means that this gains so many nats a frame and dimension.", minimum=0
    )
    warp: bool = setting(
        True, "First fit the length of the vocal tract, without a hypothesis. For models without LDA."
    )
    weigh_by: str = setting(
        "posterior",
        "The confidence of the frames adapted on: their word's `posterior`, nothing if `log-odds` rejects "
        "the utterance, `both`, or `none`.",
        choices=("posterior", "log-odds", "both", "none"),
    )

    def plan(self, adapter: Adapter) -> Plan:
        smap = SmapOptions(
            tau=self.tau,
            xi=10 * self.tau,
            variances=self.variances,
            tau_growth=self.tau_growth,
            levels=self.levels,
        )
        has_eigenspace, mixtures = adapter.eigenspace is not None, adapter.model.mixtures
        is_tied_by_phone = mixtures.is_tied and len(mixtures.codebook_start) > 2
        if self.self_adapt == "online" and is_tied_by_phone and not (self.method or has_eigenspace):
            return Plan(replace(_TIED_MLLR, variances=self.variances), smap, _TIED_WEIGHTS)
        # A free transform from a few words would carry their bias to every other word.
        automatic = "mllr" if has_eigenspace else "mllr+smap" if self.self_adapt == "speaker" else "smap"
        steps = (self.method or automatic).split("+")
        return Plan(
            MllrOptions(variances=self.variances) if "mllr" in steps else None,
            smap if "smap" in steps else None,
        )


class Listener:
    """Turns speech into examples by recognising it. Threads can share it."""

    def __init__(
        self,
        decoder: Decoder,
        posteriors: bool,
        rejection: Rejection | None,
        final: tuple[bool, str | None] = (False, None),
        beam_share: float = 1.0,
    ) -> None:
        """`final` is what the last pass must give: posteriors, and the background of log-odds scores.

        The passes before it have `beam_share` of its beam.
        """
        self._early = decoder if beam_share == 1 else decoder.narrowed(beam_share)
        self.decoder, self.posteriors, self.rejection, self.final = decoder, posteriors, rejection, final

    def hear(self, model: Model, speech: Speech, final: bool = False) -> Outcome:
        background = self.rejection.background if self.rejection else None
        wanted = self.final if final else (self.posteriors, background)
        try:
            return recognise(self.decoder if final else self._early, model, speech, *wanted)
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
        self._plan = options.plan(adapter)
        self._model = adapter.model
        # What `online` keeps: statistics of words, the mean that their frames lack, and a channel's speech.
        self._carried: SpeakerStats | None = None
        self._mean: np.ndarray | None = None
        self._far_speeches: list[Speech] = []
        self._warp_fits: list[np.ndarray] = []

    def _warped(self, speeches: Sequence[Speech]) -> tuple[list[Step], Adapter]:
        sentences = warping_sentences(speeches)
        if not (self.options.warp and sentences and (warper := warper_for(self.adapter))):
            return [], self.adapter
        earlier = self._warp_fits[-_WARP_SENTENCES:] if self.options.self_adapt == "online" else []
        self._warp_fits = [*earlier, *map(warper.fits, sentences)]
        ages = np.arange(len(self._warp_fits))[::-1]
        return warper.best(np.average(self._warp_fits, axis=0, weights=self.options.forgetting**ages))

    def _through_channel(self, speeches: Sequence[Speech]) -> list[Step]:
        """Steps made without words, if the speech is too far from the model for its hypotheses to teach."""
        options = self.options
        return self.adapter.channel.estimate(speeches, options.channel_gain) if options.channel else []

    def _with_recent(self, speech: Speech) -> list[Speech]:
        """The latest far utterances that are not yet half forgotten, and then this one."""
        kept, frames = [speech], 0
        for earlier in reversed(self._far_speeches):
            frames += len(earlier.frames)
            if frames > _RECENT_FRAMES or self.options.forgetting ** len(kept) < 0.5:
                break
            kept.append(earlier.with_mean(speech.mean))
        return kept[::-1]

    def _carried_to(self, speech: Speech) -> SpeakerStats | None:
        """The statistics so far, as if the speaker's mean had always been what it is now."""
        if self._carried is None:
            return None
        carried, model = self._carried.scaled(self.options.forgetting), self.adapter.model
        if speech.mean is None or self._mean is None:
            return carried
        frames = np.zeros((2, 1, speech.frames.shape[1]))
        frames[1, 0, : len(speech.mean)] = self._mean - speech.mean
        offset = (model.view(frames[1]) - model.view(frames[0]))[0]
        pairs = zip(carried.streams, model.mixtures.columns, strict=True)
        return replace(carried, streams=[stats.shifted(offset[columns]) for stats, columns in pairs])

    def next_utterance(self, speech: Speech) -> Outcome:
        """Only `online` keeps anything for the utterance after."""
        is_online, recent = self.options.self_adapt == "online", self._with_recent(speech)
        if steps := self._through_channel(recent):
            model = apply_chain(self.adapter.model, steps)
            if self.listener.rejection is None or self.listener.example(model, speech):
                self.steps, self.used = steps, self.used + 1
                self._far_speeches = recent if is_online else []
                return self.listener.hear(model, speech, final=True)
        else:
            self._far_speeches = []
        (warp, adapter), carried, total = self._warped([speech]), self._carried_to(speech), None
        model = adapter.model if carried is None else self._model
        for _ in range(self.options.rounds or 1):
            example = self.listener.example(model, speech)
            if example is None or (stats := gather(model, [example])).frames <= 0:
                break
            total = stats if carried is None else carried + stats
            self.steps = [*warp, *adapter.estimate(total, self._plan)]
            model = apply_chain(self.adapter.model, self.steps)
        self.used += total is not None
        if is_online and total is not None:
            self._carried, self._mean, self._model = replace(total, utterances=[]), speech.mean, model
        return self.listener.hear(model, speech, final=True)

    def whole_speaker(self, speeches: Sequence[Speech]) -> list[Outcome]:
        is_adaptive = self.adapter.model.canonical is not None
        transform = [] if is_adaptive else self._through_channel(speeches)
        transform, adapter = (
            (transform, self.adapter.after(transform)) if transform else self._warped(speeches)
        )
        model = adapter.model
        steps: list[Step] = []
        # After two transforms, a round of MLLR and SMAP gained nothing on development speakers.
        is_brief = self.adapter.model.is_trained_adaptive and not self.options.method
        for number in range(self.options.rounds or (2 if is_brief else 3)):
            examples = self.listener.examples(model, speeches)
            if not examples:
                break
            self.used = len(examples)
            if is_adaptive and number < 2:
                # The first round's Gaussians are the twins, so a second aligns with the canonical ones.
                transform = self.adapter.transform(examples, self.adapter.transform(examples, transform))
                adapter = self.adapter.after(transform)
            else:
                steps = adapter.refine(examples, self._plan, steps)
            self.steps, model = [*transform, *steps], apply_chain(adapter.model, steps)
        model = model if self.used else self.adapter.model
        return [self.listener.hear(model, speech, final=True) for speech in speeches]
