"""Finding the times of a transcript's words and phones."""

from collections.abc import Sequence
from pathlib import Path

from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.errors import UsageError
from asrtk.base.shards import marked_text
from asrtk.base.utterances import Timeline
from asrtk.corpus.writers.timings import Timed, ctm_line, textgrid
from asrtk.engines.capabilities import require_aligning
from asrtk.engines.interface import Words
from asrtk.toolkits.folders import file_name
from asrtk.workflows.batch import Batch

Aligned = tuple[str, dict[str, list[Timed]], float]


def align_words(batch: Batch, ctm: Path, level: str, textgrids: Path | None, beam: float) -> None:
    aligner = require_aligning(batch.engine).aligner(beam)

    def align_all(speaker: str, indices: Sequence[int]) -> list[Aligned]:
        segments = aligner(batch.chains[speaker])

        def one(index: int, speech: Timeline, words: Words) -> Aligned:
            tiers = {
                name: [(label, *speech.times(start, stop)) for label, start, stop in tier]
                for name, tier in segments(speech, words).items()
            }
            return speech.id, tiers, batch.corpus.seconds(index)

        return batch.transcribed(indices, one)

    used = 0
    with marked_text(ctm, kinds.CTM, batch.mark()) as out:
        for done in batch.each_task(align_all, "aligning"):
            for name, tiers, duration in done:
                used += 1
                if level not in tiers:
                    raise UsageError(f"{batch.engine.name} has no {level}s; it aligns words")
                out.writelines(ctm_line(name, *item) for item in tiers[level])
                if textgrids is not None:
                    with atomic_text(textgrids / f"{file_name(name)}.TextGrid", kinds.TEXTGRID) as grid:
                        grid.write(textgrid({name + "s": tier for name, tier in tiers.items()}, duration))
        batch.finish(used, "aligned")
