"""asrtk extract-mfcc"""

from pathlib import Path

import click

from asrtk.base.batch import Shard
from asrtk.cli.common import (
    PATH,
    audio_options,
    command,
    current_run,
    jobs_option,
    options_from,
    shard_option,
)
from asrtk.frontend.settings import MfccOptions
from asrtk.workflows.features import extract_features


@command("extract-mfcc", "DATA", "FEATS", example="asrtk extract-mfcc data/test test.h5 --like model.h5")
@click.option("--like", type=PATH, help="Use this model's front end.")
@options_from(MfccOptions)
@audio_options
@jobs_option
@shard_option
def run(
    data: Path,
    feats: Path,
    like: Path | None,
    options: MfccOptions,
    allow_commands: bool,
    jobs: int,
    shard: Shard | None,
) -> None:
    """Compute features from audio.

    DATA is a data directory, a folder of recordings or one audio file.
    """
    extract_features(data, feats, like, options, current_run(), allow_commands)
