"""Training a hybrid model, and updating a Gaussian one from statistics."""

from dataclasses import replace
from pathlib import Path

from asrtk.acoustic.statistics import SpeakerStats
from asrtk.base.atomic import remove_checkpoint
from asrtk.base.batch import Skips
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import content_digest, run_digest
from asrtk.engines.capabilities import require_hmm
from asrtk.engines.opening import open_engine, open_model
from asrtk.engines.requests import Vocabulary
from asrtk.store.checkpoint import read_checkpoint, save_checkpoint
from asrtk.store.model_file import save_model
from asrtk.store.speaker_files import StatsFile
from asrtk.train.ann import AnnOptions, AnnTrainer
from asrtk.train.reestimate import split_mixtures, update_mixtures, update_transitions
from asrtk.workflows.inputs import open_corpus, transcripts_for
from asrtk.workflows.run import Run


def train_network(
    model: Path,
    feats: Path,
    text: Path,
    out_model: Path,
    options: AnnOptions,
    run: Run,
    vocabulary: Vocabulary,
    allow_commands: bool,
) -> tuple[int, Skips]:
    """Returns how many utterances were used, and those that were not."""
    engine = open_engine(model, vocabulary)
    hmm = require_hmm(engine)
    loaded = hmm.model
    corpus = open_corpus(feats, loaded, allow_commands)
    transcripts = transcripts_for(corpus, text)
    graphs = dict(corpus.attempt(transcripts, lambda at: (at, hmm.graph(corpus.ids[at], transcripts[at]))))
    engine.report_words()
    trainer = AnnTrainer(loaded, corpus, graphs, options, run.jobs)
    path = out_model.with_name(out_model.name + ".checkpoint")
    identity = run_digest(
        loaded.fingerprint,
        corpus.identity,
        transcripts,
        options,
        vocabulary.unknown_words,
        content_digest(vocabulary.lexicon),
    )
    state = read_checkpoint(path, identity) or trainer.start()
    hybrid = trainer.train(state, lambda reached: save_checkpoint(path, reached, identity))
    corpus.finish()
    save_model(out_model, hybrid, run.settings)
    remove_checkpoint(path)
    return len(state.utterances), corpus.skips


def update_gaussians(
    model: Path, stats: Path, out_model: Path, gaussians: int | None, run: Run
) -> tuple[SpeakerStats, float, int]:
    """Returns all speakers' sums, the log-likelihood gained on them, and the number of Gaussians."""
    old = open_model(model)
    mixtures, file = old.mixtures, StatsFile(stats, old)
    total, spaces = None, set()
    for speaker in file.speakers:
        speaker_stats = file[speaker]
        total = speaker_stats if total is None else total + speaker_stats
        spaces.add(bool(speaker_stats.feature_space))
    if total is None or total.frames <= 0:
        raise AsrtkError(f"{stats}: holds no frames")
    if gaussians and (mixtures.is_tied or old.canonical):
        raise AsrtkError(f"{model}: only continuous models without speaker-adaptive training can be split")
    if True in spaces and (old.canonical is None or False in spaces):
        raise AsrtkError(
            f"{stats} was gathered on transformed features, which serves only a `sat=` model "
            "with a transform for every speaker"
        )
    role = "canonical" if True in spaces else "emission"
    before = getattr(old, role)
    after = update_mixtures(before, total)
    gain = sum(
        sums.log_likelihood(new) - sums.log_likelihood(pool)
        for sums, pool, new in zip(total.streams, before.pools, after.pools, strict=True)
    )
    after = split_mixtures(after, gaussians) if gaussians else after
    units = update_transitions(old.units, total.transitions.dense(old.units.transitions.size))
    kept = replace(old, units=units, eigenspace=None if gaussians else old.eigenspace)
    save_model(out_model, replace(kept, **{role: after}), run.settings)  # type: ignore[arg-type]
    return total, gain, len(after.pools[0])
