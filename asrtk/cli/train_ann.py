"""asrtk train-ann"""

from pathlib import Path

from asrtk.base.batch import log
from asrtk.base.errors import UtteranceError
from asrtk.base.shards import content_digest, run_digest
from asrtk.cli.common import allow_commands_option, command, jobs_option, lexicon_option, options_from
from asrtk.cli.utterances import stored_settings, unknown_words_option
from asrtk.engines.language import model_with_lexicon, transcripts_for
from asrtk.language.pronounce import Pronouncer
from asrtk.search.graph import transcript_graph
from asrtk.store.checkpoint import read_checkpoint, save_checkpoint
from asrtk.store.features import open_corpus
from asrtk.store.model_file import save_model
from asrtk.train.ann import AnnOptions, AnnTrainer


@command(
    "train-ann",
    "MODEL",
    "FEATS",
    "TEXT",
    "OUT_MODEL",
    example="asrtk train-ann model.h5 train.h5 data/train/text hybrid.h5",
)
@options_from(AnnOptions)
@unknown_words_option
@lexicon_option
@allow_commands_option
@jobs_option
def run(
    model: Path,
    feats: Path,
    text: Path,
    out_model: Path,
    options: AnnOptions,
    unknown_words: str,
    lexicon: Path | None,
    allow_commands: bool,
    jobs: int,
) -> None:
    """Train a network to replace MODEL's Gaussians.

    Each epoch leaves OUT_MODEL.checkpoint, from which the same command resumes if it was killed.
    """
    loaded = model_with_lexicon(model, lexicon)
    corpus = open_corpus(feats, loaded, allow_commands)
    transcripts = transcripts_for(corpus, text)
    pronouncer, graphs = Pronouncer(loaded.units, loaded.lexicon.value, unknown_words == "cover"), {}
    for index, words in transcripts.items():
        try:
            graphs[index] = transcript_graph(pronouncer.resolve(corpus.ids[index], words), pronouncer)
        except UtteranceError as error:
            corpus.skips.add(corpus.ids[index], error)
    pronouncer.report_unknown_words()
    trainer = AnnTrainer(loaded, corpus, graphs, options, jobs)
    path = out_model.with_name(out_model.name + ".checkpoint")
    identity = run_digest(
        loaded.fingerprint, corpus.identity, transcripts, options, unknown_words, content_digest(lexicon)
    )
    state = read_checkpoint(path, identity) or trainer.start()
    hybrid = trainer.train(state, lambda reached: save_checkpoint(path, reached, identity))
    corpus.finish()
    save_model(out_model, hybrid, stored_settings())
    path.unlink(missing_ok=True)
    log.info("wrote %s from %d utterances; %s", out_model, len(state.utterances), corpus.skips)
