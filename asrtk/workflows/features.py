"""Computing a features file from audio."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from asrtk.base.batch import chunks, log, parallel_map, part_of, progress
from asrtk.base.errors import AsrtkError
from asrtk.base.shards import mark_for
from asrtk.corpus.datadir import read_data
from asrtk.corpus.extraction import AudioCorpus, Extracted, commonest_rate
from asrtk.frontend.settings import MfccOptions
from asrtk.store.features import save_features
from asrtk.workflows.run import Run

_UTTERANCES_PER_TASK = 16


def extract_features(
    data: Path, feats: Path, like: Path | None, options: MfccOptions, run: Run, allow_commands: bool
) -> None:
    shard = run.shard
    directory = read_data(data, allow_commands=allow_commands, with_text=False)
    if like is None:
        front_end = options.front_end(commonest_rate(directory))
    else:
        from asrtk.engines.opening import open_model

        front_end = options.completing(open_model(like).front_end)
        if contradictions := options.contradictions(front_end):
            raise AsrtkError(f"the settings contradict those of {like}: {'; '.join(contradictions)}")
    corpus = AudioCorpus(directory, front_end)

    def extract(indices: Sequence[int]) -> list[Extracted]:
        return list(corpus.attempt(indices, corpus.extracted))

    def extracted() -> Iterator[Extracted]:
        tasks, count, frames = chunks(part_of(range(len(corpus)), shard), _UTTERANCES_PER_TASK), 0, 0
        for done in progress(parallel_map(extract, tasks, run.jobs), len(tasks), "features"):
            count, frames = count + len(done), frames + sum(len(one.statics) for one in done)
            yield from done
        corpus.finish()
        corpus.skips.require_some(count, data, shard)
        cepstra = front_end.cepstra
        minutes = frames * cepstra.shift_ms / 60000
        log.info(
            "features of %d utterances, %.1f minutes at %d Hz; %s",
            count,
            minutes,
            cepstra.sample_rate,
            corpus.skips,
        )

    mark = mark_for(shard, corpus.identity, front_end) if shard else None
    save_features(feats, extracted(), front_end, corpus.names_speakers, mark)
