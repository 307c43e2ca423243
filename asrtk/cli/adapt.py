"""asrtk adapt"""

from collections.abc import Iterator
from pathlib import Path

import click

from asrtk.adapt.automatic import AutoOptions, SpeakerReport
from asrtk.adapt.job import AdaptationJob, learner_for
from asrtk.adapt.steps import Chain
from asrtk.base.batch import Shard, counted, log, part_of
from asrtk.base.errors import UsageError
from asrtk.base.shards import mark_for
from asrtk.cli.common import (
    PATH,
    allow_commands_option,
    command,
    jobs_option,
    lexicon_option,
    options_from,
    shard_option,
)
from asrtk.cli.estimating import tree_option
from asrtk.cli.utterances import deciding_settings, language_options, stored_settings
from asrtk.engines.language import Language, adaptation_data, model_with_lexicon
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import SearchOptions
from asrtk.store.model_aids import read_eigenspace, trees_for
from asrtk.store.speaker_files import AdaptationFile


@command("adapt", "MODEL", "DATA", "ADAPT", example="asrtk adapt en-us my-recordings/ me.h5")
@click.option("--transcripts", type=PATH, help="One file with all transcripts, if DATA does not hold them.")
@click.option("--unsupervised", is_flag=True, help="Use no transcripts: recognise the speech instead.")
@click.option("--speaker", help="All of DATA is this one speaker.")
@click.option("--group", is_flag=True, help="First adapt to all speakers together, as the prior of each.")
@click.option("--eigenspace", type=PATH, help="From build-eigenspace, in place of the model's own.")
@tree_option
@options_from(AutoOptions)
@language_options
@options_from(SearchOptions, "search")
@lexicon_option
@allow_commands_option
@jobs_option
@shard_option
def run(
    model: Path,
    data: Path,
    adapt: Path,
    transcripts: Path | None,
    unsupervised: bool,
    speaker: str | None,
    group: bool,
    eigenspace: Path | None,
    tree: Path | None,
    options: AutoOptions,
    language: Language,
    search: SearchOptions,
    lexicon: Path | None,
    allow_commands: bool,
    jobs: int,
    shard: Shard | None,
) -> None:
    """Adapt any model to each speaker in DATA, and check that it helps.

    DATA is a data directory, a folder of recordings with a .txt beside each, one audio file, or features.
    Transcripts that do not match their audio are set aside. The gain is measured on speech that the
    estimate has not seen; if there is none, something milder is tried, and then nothing. The options of
    the search matter only with --unsupervised.
    """
    if unsupervised and transcripts:
        raise UsageError("--unsupervised and --transcripts exclude each other")
    loaded = model_with_lexicon(model, lexicon)
    corpus, words = adaptation_data(data, loaded, transcripts, unsupervised, speaker, allow_commands)
    pronouncer = Pronouncer(loaded.units, loaded.lexicon.value)
    learner = learner_for(
        loaded,
        trees_for(loaded, tree) if tree else None,
        read_eigenspace(eigenspace, loaded) if eigenspace else None,
    )
    decoder = language.decoder(loaded, pronouncer, search) if unsupervised else None
    job = AdaptationJob(learner, pronouncer, corpus, words, decoder, options, jobs)
    if group:
        job.start_from_group()

    def records() -> Iterator[tuple[str, Chain]]:
        reports = []
        for report, chain in job.run(part_of(list(job.speakers), shard)):
            (log.info if chain else log.warning)("%s", report)
            reports.append(report)
            yield report.speaker, chain
        job.finish(reports, shard)
        log.info("%s", _summary(reports, len(corpus.skips)))

    mark = mark_for(shard, loaded.fingerprint, corpus.identity, words, deciding_settings()) if shard else None
    AdaptationFile.save(
        adapt,
        records(),
        loaded.fingerprint,
        stored_settings(),
        mark,
        corpus.names_speakers,
        common=job.learner.start,
    )


def _summary(reports: list[SpeakerReport], skipped: int) -> str:
    adapted = [report for report in reports if report.method != "none"]
    checked = [
        (report.held_out_gain, report.seconds) for report in adapted if report.held_out_gain is not None
    ]
    used = (
        f"{counted(sum(r.utterances for r in adapted), 'utterance')}, {sum(r.seconds for r in adapted):.1f} s"
    )
    summary = (
        f"adapted {len(adapted)} of {counted(len(reports), 'speaker')} on {used}; left out "
        f"{skipped + sum(len(r.left_out) for r in reports)}"
    )
    if checked:
        gain = sum(gain * seconds for gain, seconds in checked) / sum(seconds for _, seconds in checked)
        summary += f"; held-out gain {gain:.2f} nats a frame"
    return summary
