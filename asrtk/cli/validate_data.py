"""asrtk validate-data"""

from pathlib import Path

import click

from asrtk.base.errors import AsrtkError
from asrtk.cli.common import PATH, audio_options, command, jobs_option
from asrtk.corpus.data_checks import check_audio, check_words, describe
from asrtk.corpus.datadir import read_data
from asrtk.language.lexicon_file import read_lexicon


@command(
    "validate-data", "DATA", example="asrtk validate-data data/train --lexicon lexicon.txt", writes=False
)
@click.option("--lexicon", type=PATH, help="List the words that these pronunciations lack.")
@click.option("--strict", is_flag=True, help="Fail if any utterance would be skipped.")
@audio_options
@jobs_option
def run(data: Path, lexicon: Path | None, strict: bool, allow_commands: bool, jobs: int) -> None:
    """Check a data directory: its files, all of its audio, and its words against a lexicon.

    Names each utterance that other commands would skip, and changes nothing.
    """
    found = read_data(data, allow_commands=allow_commands)
    if lexicon is not None:
        found = found.keeping(check_words(found, read_lexicon(lexicon)))
    seconds = check_audio(found, jobs, read_samples=True)
    found.skips.require_some(len(seconds), data)
    summary = f"{data}: {describe(found.keeping(seconds), seconds)}"
    if strict and found.skips:
        raise AsrtkError(summary)
    click.echo(summary)
