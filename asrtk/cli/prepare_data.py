"""asrtk prepare-data"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.cli.common import PATH, audio_options, command, jobs_option
from asrtk.corpus.data_checks import check_audio, describe
from asrtk.corpus.datadir import read_data, write_data


@command("prepare-data", "SOURCE", "DATA", example="asrtk prepare-data clips data/me --transcripts clips.csv")
@click.option(
    "--transcripts",
    type=PATH,
    show_default="those found in SOURCE",
    help="One file for all recordings: Kaldi text, Sphinx, MLF, CSV, TSV or xlsx.",
)
@click.option("--speaker", show_default="each subfolder's name", help="The one speaker of all recordings.")
@audio_options
@jobs_option
def run(
    source: Path, data: Path, transcripts: Path | None, speaker: str | None, allow_commands: bool, jobs: int
) -> None:
    """Make a Kaldi data directory from a folder of recordings.

    Subfolders are speakers. Transcripts lie beside the recordings (.txt, .srt, .json, ...), or in one file.
    SOURCE may also be one recording, or a data directory to tidy.
    """
    found = read_data(source, allow_commands=allow_commands, transcripts=transcripts, speaker=speaker)
    seconds = check_audio(found, jobs, read_samples=False)
    found.skips.require_some(len(seconds), source)
    usable = found.keeping(seconds)
    write_data(data, usable)
    log.info("wrote %s: %s", data, describe(usable, seconds))
