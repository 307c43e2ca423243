"""asrtk guess-pronunciations"""

from pathlib import Path

import click

from asrtk.cli.common import command
from asrtk.engines.opening import open_engine
from asrtk.workflows.pronounce import guess_pronunciations


@command(
    "guess-pronunciations",
    "MODEL",
    "WORDS",
    "LEXICON",
    example="asrtk guess-pronunciations en-us names.txt names.dict",
)
@click.option("--variants", type=click.IntRange(1, 10), default=1, help="Guesses for each word.")
def run(model: Path, words: Path, lexicon: Path, variants: int) -> None:
    """Write pronunciations in the model's phones, to check and then give to --lexicon.

    WORDS has one word a line. A word that the model knows keeps its pronunciations. LEXICON may be `-`.
    """
    guess_pronunciations(open_engine(model), words, lexicon, variants)
