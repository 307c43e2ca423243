"""The stages of Gaussian training, from a flat start to tied triphones and speaker-adaptive training."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from asrtk.acoustic.model import Lazy, Model, SearchDefaults
from asrtk.acoustic.statistics import Weighting
from asrtk.adapt.constrained import ConstrainedRegression
from asrtk.adapt.eigenspace import EigenspaceOptions, build_eigenspace
from asrtk.adapt.mllr import regressions_for
from asrtk.adapt.silence import SilenceDiscount
from asrtk.adapt.steps import compose
from asrtk.adapt.tree import build_trees, sum_by
from asrtk.base.batch import log, progress
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.confidence.rejection import calibrate
from asrtk.frontend.corpus import Corpus
from asrtk.language.lexicon import Lexicon
from asrtk.language.numerals import Readings
from asrtk.language.pronounce import Pronouncer
from asrtk.language.spelling import SENTENCE_MARKS, commonest_spellings, fold
from asrtk.search.graph import transcript_graph
from asrtk.train.flat_start import flat_mixtures, initial_units
from asrtk.train.homophones import preferring_common_words
from asrtk.train.lda import estimate_projection
from asrtk.train.options import Amount, TrainOptions
from asrtk.train.reestimate import (
    moments_of,
    single_gaussians,
    split_mixtures,
    update_mixtures,
    update_transitions,
)
from asrtk.train.semi import share_codebook
from asrtk.train.training_set import TrainingSet
from asrtk.train.tying import tie_states

Resolved = dict[int, list[str | Readings]]
Transcripts = Mapping[int, Sequence[str]]  # by the corpus's numbers

WORD_SEARCH = SearchDefaults(lm_weight=10.0, word_penalty=15.0, beam=400.0)
PHONE_SEARCH = SearchDefaults(lm_weight=19.0, word_penalty=5.0, beam=185.0)
# Adapted speech suffers fewer insertions, and its sharper Gaussians spread the scores wider.
_ADAPTIVE_SEARCH = replace(PHONE_SEARCH, word_penalty=-10.0, beam=250.0)
_FLAT_PASSES = 4
_MONOPHONE_PASSES = 4
_UPDATES_PER_PASS = 3  # of the Gaussians, which cost little beside a new alignment
_SAT_ROUNDS = 3
_CALIBRATION_UTTERANCES = 50


class _Trainer:
    """Holds the model in training. Its projection and the speakers' transforms are applied by `data`."""

    def __init__(
        self, model: Model, data: TrainingSet, words: Resolved, amount: Amount, options: TrainOptions
    ) -> None:
        self.model, self.data, self.words, self.amount, self.options = model, data, words, amount, options
        self.floor = options.variance_floor or amount.variance_floor
        self.history: list[tuple[str, int, float]] = []
        self._make_graphs()

    def _make_graphs(self) -> None:
        pronouncer = Pronouncer(self.model.units, self.model.lexicon.value)
        self.data.set_graphs(lambda index: transcript_graph(self.words[index], pronouncer))

    @property
    def size(self) -> int:
        return len(self.model.mixtures.pools[0])

    def update_gaussians(self, grow_to: float = 0) -> None:
        mixtures = self.model.mixtures
        if grow_to > self.size and not mixtures.is_tied:
            mixtures = split_mixtures(mixtures, round(grow_to))
        self.model = replace(self.model, emission=mixtures)
        self.model = replace(self.model, emission=update_mixtures(mixtures, self.data.statistics(self.model)))

    def passes(
        self,
        stage: str,
        count: int,
        gaussians: int = 0,
        updates: int = _UPDATES_PER_PASS,
        aligned: bool = False,
    ) -> None:
        """Baum-Welch passes. Mixtures grow by a constant factor, and the last pass only settles them."""
        growing = max(1, count - 1) * updates
        sizes = iter(np.geomspace(self.size, max(gaussians, self.size), growing + 1)[1:])
        for number in progress(range(count), count, stage):
            if number or not aligned:
                likelihood, transitions = self.data.realign(self.model)
                self.model = replace(self.model, units=update_transitions(self.model.units, transitions))
                self.history.append((stage, self.size, likelihood))
                log.info(
                    "%s, pass %d of %d: %d Gaussians, log-likelihood %.3f a frame",
                    stage,
                    number + 1,
                    count,
                    self.size,
                    likelihood,
                )
            for _ in range(updates):
                self.update_gaussians(next(sizes, 0))

    def tie(self, projected: Model | None = None) -> None:
        target = self.options.states or self.amount.tied_states
        units, moments = tie_states(self.model, self.data, target, self.floor, projected)
        self.model = replace(
            projected or self.model, units=units, emission=single_gaussians(moments, self.floor)
        )
        self._make_graphs()

    def project(self, tied: bool) -> None:
        projected = replace(self.model, projection=estimate_projection(self.model, self.data))
        if tied:
            self.tie(projected)
            return
        self.data.set_view(projected.projection, {})
        states = self.model.emission.state_count
        moments = [
            sum_by(b.states, moments_of(self.data.frames(b)[b.rows]) * b.shares[:, None], states)
            for b in self.data.batches
        ]
        self.model = replace(projected, emission=single_gaussians(np.sum(moments, axis=0), self.floor))

    def estimate_transforms(self) -> None:
        data, regression = self.data, ConstrainedRegression(self.model)

        transforms, gain, frames = dict(data.transforms), 0.0, 0.0
        for speaker, stats in data.speaker_statistics(self.model, Weighting(constrained=True)):
            assert stats.constrained is not None
            step, diagnostics = regression.solve(stats.constrained)
            transforms[speaker] = compose(step.matrix, transforms.get(speaker))
            gain, frames = gain + diagnostics.gain, frames + stats.constrained.frames
        data.set_view(data.projection, transforms)
        log.info("transforms of %d speakers gain %.3f a frame", len(transforms), gain / max(frames, 1))

    def span_speakers(self) -> None:
        discount = SilenceDiscount(self.model)
        speakers = (discount(stats).streams for _, stats in self.data.speaker_statistics(self.model))
        try:
            space = build_eigenspace(
                regressions_for(self.model),
                build_trees(self.model),
                speakers,
                EigenspaceOptions(),
                self.data.corpus.name,
            )
        except AsrtkError as error:
            log.warning("the model gets no eigenspace: %s", error)
            return
        log.info("eigenspace of %d directions from %d speakers", len(space.eigenvalues), space.speakers)
        self.model = replace(self.model, eigenspace=Lazy.of(space))

    def train_adaptively(self, gaussians: int) -> None:
        """Leave the canonical Gaussians, and twins of them for frames that have no transform yet."""
        start = self.size
        for size in np.geomspace(start, max(start, gaussians), _SAT_ROUNDS + 1)[1:]:
            self.estimate_transforms()
            self.update_gaussians()
            self.passes("speaker-adaptive", max(2, self.options.passes // 2), round(size), aligned=True)
        canonical = self.model.mixtures
        twin = update_mixtures(canonical, self.data.statistics(self.model, untransformed=True))
        self.model = replace(self.model, emission=twin, canonical=canonical)


def _whole_word_lexicon(transcripts: Transcripts) -> Lexicon:
    counts = Counter(
        word for words in transcripts.values() for word in words if fold(word) not in ("", *SENTENCE_MARKS)
    )
    return Lexicon(
        {word: {(word,): 1.0} for word in sorted(set(commonest_spellings(counts).values()))},
        "the training words",
    )


def _usable(
    corpus: Corpus, transcripts: Transcripts, pronouncer: Pronouncer
) -> tuple[Resolved, dict[int, int]]:
    words, lengths = {}, {}
    for index, given in transcripts.items():
        try:
            resolved = pronouncer.resolve(corpus.ids[index], given)
            lengths[index], words[index] = len(corpus.speech(index).frames), resolved
        except UtteranceError as error:
            corpus.skips.add(corpus.ids[index], error)
    pronouncer.report_unknown_words()
    corpus.skips.require_some(len(words), corpus.name)
    if not any(words.values()):
        raise AsrtkError(f"{corpus.name}: the transcripts hold no words to train on")
    return words, lengths


def _normalisation(corpus: Corpus, transcripts: Transcripts, asked: str | None) -> str:
    stored = corpus.front_end.normalisation
    if asked and stored not in ("auto", asked):
        raise AsrtkError(
            f"--normalisation {asked} contradicts {corpus.name}, whose normalisation is {stored}"
        )
    if stored != "auto":
        return stored
    # The mean of a word or two is mostly those words, and a new speaker may bring no more than that.
    return asked or ("none" if np.mean([len(words) for words in transcripts.values()]) < 2 else "speaker")


def _warn_of_unseen_phones(model: Model) -> None:
    mixtures, units = model.mixtures, model.units
    if not mixtures.is_tied:
        occupancy = np.add.reduceat(mixtures.pools[0].occupancy, mixtures.codebook_start[:-1])
        frames = np.bincount(units.state_phones, occupancy * units.state_is_speech, len(units.phones))
        unseen = [
            units.phones[phone]
            for phone in np.unique(units.state_phones[units.state_is_speech])
            if frames[phone] < 1
        ]
        if unseen:
            log.warning("no training data for %s: they keep their first values", ", ".join(unseen))


def train_hmm(
    corpus: Corpus,
    transcripts: Transcripts,
    options: TrainOptions = TrainOptions(),
    lexicon: Lexicon | None = None,
    initial: Model | None = None,
    jobs: int = 1,
) -> tuple[Model, list[tuple[str, int, float]]]:
    """Return the model, and for each pass its stage, its number of Gaussians and its log-likelihood."""
    whole_words = lexicon is None and initial is None
    if whole_words and options.context == "tri":
        raise UsageError("--context tri needs a --lexicon")
    if options.sat and options.eigenspace:
        raise UsageError("--sat and --eigenspace exclude each other")
    corpus.front_end = replace(
        corpus.front_end, normalisation=_normalisation(corpus, transcripts, options.normalisation)
    )
    lexicon = initial.lexicon.value if initial else lexicon or _whole_word_lexicon(transcripts)
    units = initial.units if initial else initial_units(lexicon.phones(), 3, whole_words)
    pronouncer = Pronouncer(units, lexicon, options.unknown_words)
    words, lengths = _usable(corpus, transcripts, pronouncer)
    if pronouncer.guessed:
        lexicon = replace(lexicon, entries=lexicon.entries | dict(sorted(pronouncer.guessed.items())))
        initial = initial and replace(initial, lexicon=Lazy.of(lexicon))
    frames_per_word = np.median([lengths[index] / len(own) for index, own in words.items() if own])
    amount = Amount(
        sum(lengths.values()), len({corpus.speakers[index] for index in words}), float(frames_per_word)
    )
    log.info(
        "training on %d utterances of %d speakers, %.1f minutes; mean removal: %s",
        len(words),
        amount.speakers,
        amount.frames * corpus.front_end.cepstra.shift_ms / 60000,
        corpus.front_end.normalisation,
    )
    data = TrainingSet(corpus, lengths, jobs)
    if initial is None:
        if whole_words:
            units = initial_units(lexicon.phones(), options.states or amount.word_states, whole_words)
        sample = np.concatenate([data.frames(batch)[:: len(data.batches)] for batch in data.batches])
        mixtures = flat_mixtures(
            units,
            sample,
            corpus.front_end.cepstra.energy_column,
            options.variance_floor or amount.variance_floor,
        )
        start = Model(
            corpus.front_end,
            units,
            mixtures,
            Lazy.of(
                preferring_common_words(
                    lexicon, Counter(w for own in words.values() for w in own if isinstance(w, str))
                )
            ),
            search=WORD_SEARCH if whole_words else PHONE_SEARCH,
        )
    else:
        start = replace(initial, emission=initial.mixtures, canonical=None, transform=None, eigenspace=None)
        data.set_view(
            start.projection,
            {} if initial.transform is None else dict.fromkeys(corpus.speakers, initial.transform),
        )
    trainer = _Trainer(start, data, words, amount, options)
    _run_stages(trainer, whole_words, initial)
    data.report_unaligned()
    _warn_of_unseen_phones(trainer.model)
    model = replace(trainer.model, transform=initial.transform if initial else None)
    return replace(
        model, rejection_thresholds=calibrate(model, data.sample(_CALIBRATION_UTTERANCES))
    ), trainer.history


def _run_stages(trainer: _Trainer, whole_words: bool, initial: Model | None) -> None:
    options, amount, model = trainer.options, trainer.amount, trainer.model
    is_tied = len(model.units.states) > len(model.units.phones)
    if initial and options.context == "mono" and is_tied:
        raise AsrtkError(f"--context mono contradicts {initial.name}, which has triphones")
    if initial and options.emission == "continuous" and model.mixtures.is_tied:
        raise AsrtkError(f"--emission continuous contradicts {initial.name}, whose states share codebooks")
    ties = not is_tied and (options.context == "tri" if initial or whole_words else options.context != "mono")
    projects = model.projection is None and (
        options.lda or (options.lda is None and ties and amount.wants_lda)
    )
    if (
        initial
        and (ties or projects)
        and (len(model.mixtures.pools) > 1 or initial.transform is not None or initial.origin)
    ):
        raise AsrtkError(
            f"{initial.name} is imported or adapted, so its states and features must stay as they are"
        )
    semi = options.emission == "semi"
    stage = "whole words" if whole_words else "triphones" if ties or is_tied else "monophones"
    sized = initial is None or ties or projects
    gaussians = (None if semi else options.gaussians) or (amount.gaussians if sized else 0)

    if initial is None:
        trainer.passes("flat start", _FLAT_PASSES, updates=1)
    if initial is None and (ties or projects):
        trainer.passes("monophones", _MONOPHONE_PASSES, min(gaussians, 8 * trainer.size))
    if ties:
        trainer.tie()
    if projects:
        trainer.passes("before LDA", 2, min(gaussians, 4 * trainer.size), aligned=ties)
        trainer.project(ties or is_tied)
    before_sat = gaussians // 2 if options.sat and not semi else gaussians
    trainer.passes(stage, options.passes, before_sat, aligned=bool(ties or projects))
    if semi and len(trainer.model.mixtures.codebook_start) > 2:
        shared = share_codebook(trainer.model.mixtures, options.gaussians or amount.codebook)
        trainer.model = replace(trainer.model, emission=shared, origin=None)
        trainer.passes("semi-continuous", options.passes, updates=2, aligned=True)
    if options.sat:
        trainer.train_adaptively(gaussians)
        if trainer.model.search == PHONE_SEARCH:
            trainer.model = replace(trainer.model, search=_ADAPTIVE_SEARCH)
    elif options.eigenspace or (options.eigenspace is None and amount.wants_eigenspace):
        trainer.span_speakers()
