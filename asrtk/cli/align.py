"""asrtk align"""

from pathlib import Path

import click

from asrtk.cli.common import PATH, command
from asrtk.cli.utterances import Batch, batch_options
from asrtk.search.align import BEAM
from asrtk.workflows.align import align_words


@command(
    "align",
    "MODEL",
    "FEATS",
    "TEXT",
    "CTM",
    example="asrtk align model.h5 test.h5 data/test/text phones.ctm --level phone",
)
@click.option("--level", type=click.Choice(["word", "phone"]), default="word", help="What the CTM lists.")
@click.option("--textgrids", type=PATH, help="Also write a Praat TextGrid per utterance into this folder.")
@click.option(
    "--beam",
    type=click.FloatRange(1, 1e6),
    default=BEAM,
    help="Search beam, in nats. If it fails, one five or more times as wide is tried.",
)
@batch_options
def run(batch: Batch, ctm: Path, level: str, textgrids: Path | None, beam: float) -> None:
    """Find the times of the words or phones in TEXT.

    FEATS may also be audio in any arrangement, such as one recording whose words are all of TEXT.
    """
    align_words(batch, ctm, level, textgrids, beam)
