"""asrtk train-ann"""

from pathlib import Path

from asrtk.base.batch import log
from asrtk.cli.common import (
    audio_options,
    command,
    current_run,
    jobs_option,
    lexicon_option,
    options_from,
)
from asrtk.cli.utterances import unknown_words_option
from asrtk.engines.requests import Vocabulary
from asrtk.train.ann import AnnOptions
from asrtk.workflows.train_ann import NetworkInputs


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
@audio_options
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
    inputs = NetworkInputs.of(model, feats, text, options, Vocabulary(lexicon, unknown_words), allow_commands)
    used = inputs.train(out_model, current_run())
    log.info("wrote %s from %d utterances; %s", out_model, used, inputs.corpus.skips)
