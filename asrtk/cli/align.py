"""asrtk align"""

from collections.abc import Sequence
from pathlib import Path

import click

from asrtk.base.atomic import atomic_text
from asrtk.base.shards import marked_text
from asrtk.cli.common import PATH, command
from asrtk.cli.utterances import Batch, batch_options, unknown_words_option
from asrtk.corpus.timings import Timed, ctm_line, textgrid
from asrtk.frontend.speech import Speech
from asrtk.search.align import BEAM, align
from asrtk.toolkits.folders import file_name

Aligned = tuple[str, dict[str, list[Timed]], float]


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
    help="In nats; a second try is five or more times as wide.",
)
@unknown_words_option
@batch_options
def run(batch: Batch, ctm: Path, level: str, textgrids: Path | None, beam: float) -> None:
    """Find the times of the words or phones in TEXT."""

    def align_all(speaker: str, indices: Sequence[int]) -> list[Aligned]:
        model = batch.adapted(speaker)

        def one(index: int, speech: Speech) -> Aligned:
            found = align(batch.graph(index), model.units, model.scorer(speech.frames), beam)
            segments = {"word": found.words(), "phone": found.phones(model.units)}
            tiers = {
                name: [(label, *speech.times(start, stop)) for label, start, stop in own]
                for name, own in segments.items()
            }
            return speech.id, tiers, len(batch.corpus.statics(index)) * speech.frame_seconds

        return list(batch.attempt(indices, one))

    used = 0
    with marked_text(ctm, batch.mark()) as out:
        for done in batch.each_task(align_all, "aligning"):
            for name, tiers, duration in done:
                used += 1
                out.writelines(ctm_line(name, *item) for item in tiers[level])
                if textgrids is not None:
                    with atomic_text(textgrids / f"{file_name(name)}.TextGrid") as grid:
                        grid.write(textgrid({"words": tiers["word"], "phones": tiers["phone"]}, duration))
        batch.finish(used, "aligned")
