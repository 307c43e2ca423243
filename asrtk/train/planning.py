"""From transcripts and options to the plan of a Gaussian training, and its first model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from asrtk.acoustic.model import Lazy, Model, SearchDefaults
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.frontend.corpus import Corpus
from asrtk.language.lexicon import Lexicon
from asrtk.language.numerals import Readings
from asrtk.language.pronounce import Pronouncer
from asrtk.language.spelling import SENTENCE_MARKS, commonest_spellings, fold
from asrtk.train.flat_start import flat_mixtures, initial_units
from asrtk.train.homophones import preferring_common_words
from asrtk.train.options import Amount, TrainOptions
from asrtk.train.progress import ANYONE, Part, TrainingPlan, TransformedModel

Resolved = dict[int, list[str | Readings]]
Transcripts = Mapping[int, Sequence[str]]  # by the corpus's numbers

WORD_SEARCH = SearchDefaults(lm_weight=10.0, word_penalty=15.0, beam=400.0)
PHONE_SEARCH = SearchDefaults(lm_weight=19.0, word_penalty=5.0, beam=185.0)
# Adapted speech suffers fewer insertions, and its sharper Gaussians spread the scores wider.
_ADAPTIVE_SEARCH = replace(PHONE_SEARCH, word_penalty=-10.0, beam=200.0)
_PART_FRAMES = 50_000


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
    for index, transcript in transcripts.items():
        try:
            resolved = pronouncer.resolve(corpus.ids[index], transcript)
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
            f"`normalisation=` {asked} contradicts {corpus.name}, whose normalisation is {stored}"
        )
    if stored != "auto":
        return stored
    # The mean of a word or two is mostly those words, and a new speaker may bring no more than that.
    return asked or ("none" if np.mean([len(words) for words in transcripts.values()]) < 2 else "speaker")


def _parts(corpus: Corpus, words: Resolved, lengths: dict[int, int]) -> list[Part]:
    """A part ends with a speaker, unless that speaker alone fills one."""
    parts: list[Part] = []
    frames = utterances = 0
    for speakers, (_, indices) in enumerate(groupby(sorted(words), corpus.speakers.__getitem__)):
        spoken = 0
        for number, index in enumerate(indices):
            if not parts or (spoken if number else frames) > _PART_FRAMES:
                parts.append(Part([], [], [], utterances, speakers + bool(number), bool(number)))
                frames = spoken = 0
            parts[-1].indices.append(index)
            parts[-1].lengths.append(lengths[index])
            parts[-1].words.append(words[index])
            frames, spoken, utterances = frames + lengths[index], spoken + lengths[index], utterances + 1
    return parts


def plan_training(
    corpus: Corpus,
    transcripts: Transcripts,
    options: TrainOptions,
    lexicon: Lexicon | None,
    initial: Model | None,
) -> tuple[TrainingPlan, list[Part], TransformedModel]:
    whole_words = lexicon is None and initial is None
    if whole_words and options.context == "tri":
        raise UsageError("`context=tri` needs a `lexicon=`")
    if options.sat and options.eigenspace:
        raise UsageError("`sat=` and `eigenspace=` exclude each other")
    corpus.front_end = replace(
        corpus.front_end, normalisation=_normalisation(corpus, transcripts, options.normalisation)
    )
    lexicon = initial.lexicon.value if initial else lexicon or _whole_word_lexicon(transcripts)
    units = initial.units if initial else initial_units(lexicon.phones(), 3, whole_words)
    pronouncer = Pronouncer(units, lexicon, options.unknown_words)
    words, lengths = _usable(corpus, transcripts, pronouncer)
    if pronouncer.guessed:
        lexicon = lexicon.with_entries(dict(sorted(pronouncer.guessed.items())))
        initial = initial and replace(initial, lexicon=Lazy.of(lexicon))
    frames_per_word = np.median(
        [lengths[index] / len(transcript) for index, transcript in words.items() if transcript]
    )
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
    if initial is None:
        if whole_words:
            units = initial_units(lexicon.phones(), options.states or amount.word_states, whole_words)
        counts = Counter(
            word for transcript in words.values() for word in transcript if isinstance(word, str)
        )
        # These stand in until the first pass has seen the frames.
        mixtures = flat_mixtures(units, np.eye(corpus.front_end.dimension), 0, 1)
        search = WORD_SEARCH if whole_words else PHONE_SEARCH
        model = Model(
            corpus.front_end,
            units,
            mixtures,
            Lazy.of(preferring_common_words(lexicon, counts)),
            search=search,
        )
    else:
        model = replace(initial, emission=initial.mixtures, canonical=None, transform=None, eigenspace=None)
    if options.sat and model.search == PHONE_SEARCH:
        model = replace(model, search=_ADAPTIVE_SEARCH)
    ties, projects, stage = _missing_stages(model, initial, options, amount, whole_words)
    parts, transform = _parts(corpus, words, lengths), initial.transform if initial else None
    shares = options.emission == "semi" and (ties or projects or len(model.mixtures.codebook_start) > 2)
    plan = TrainingPlan(
        options, amount, len(parts), len(words), not initial, ties, projects, shares, stage, transform
    )
    return plan, parts, TransformedModel(model, {} if transform is None else {ANYONE: transform})


def _missing_stages(
    model: Model, initial: Model | None, options: TrainOptions, amount: Amount, whole_words: bool
) -> tuple[bool, bool, str]:
    """Whether states are to be tied and frames projected, and what the model then is."""
    is_tied = len(model.units.states) > len(model.units.phones)
    if initial and options.context == "mono" and is_tied:
        raise AsrtkError(f"`context=mono` contradicts {initial.name}, which has triphones")
    if initial and options.emission == "continuous" and model.mixtures.is_tied:
        raise AsrtkError(f"`emission=continuous` contradicts {initial.name}, whose states share codebooks")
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
    return (
        ties,
        bool(projects),
        "whole words" if whole_words else "triphones" if ties or is_tied else "monophones",
    )
