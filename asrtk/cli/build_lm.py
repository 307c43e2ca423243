"""asrtk build-lm"""

from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.base.limits import MAX_NGRAM_ORDER
from asrtk.cli.common import PATH, command
from asrtk.workflows.language_model import build_lm


@command("build-lm", "TEXT", "ARPA", example="asrtk build-lm data/train/text lm.arpa --order 2")
@click.option("--order", type=click.IntRange(1, MAX_NGRAM_ORDER), default=3, help="The longest n-grams.")
@click.option(
    "--lexicon", type=PATH, help="Add these words to the vocabulary, and spell the text as they are."
)
@click.option("--ids/--no-ids", default=True, help="Whether each line starts with an utterance id.")
@click.option("--exact", is_flag=True, help="Keep case and punctuation as they are.")
@click.option(
    "--language",
    show_default="by the text's letters",
    help="A code or a name. Turkish needs it to fold case.",
)
def run(
    text: Path, arpa: Path, order: int, lexicon: Path | None, ids: bool, exact: bool, language: str | None
) -> None:
    """Estimate an interpolated modified Kneser-Ney language model.

    TEXT is a transcript file or a data directory. ARPA is gzipped if its name ends in .gz.
    """
    ngrams, sentences = build_lm(text, arpa, order, lexicon, ids, exact, language)
    sizes = ", ".join(f"{len(table.words)} {n}-grams" for n, table in enumerate(ngrams.tables, 1))
    log.info("wrote %s from %d sentences: %s", arpa, sentences, sizes)
