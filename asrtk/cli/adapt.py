"""asrtk adapt"""

import logging
import shlex
from pathlib import Path

import click

from asrtk.adaptation.reports import AutoOptions, SpeakerReport, joint_verdict, speech_used
from asrtk.base.batch import Shard, counted, log
from asrtk.cli.common import (
    PATH,
    audio_options,
    command,
    current_run,
    jobs_option,
    options_from,
    shard_option,
    text_option,
)
from asrtk.cli.estimating import tree_option
from asrtk.cli.utterances import model_options, search_space_options
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Aids, Decoding, Learning
from asrtk.engines.searching import SearchSpace
from asrtk.search.decoder import SearchOptions
from asrtk.workflows.adapt import Adapting
from asrtk.workflows.trial import Trial, TrialResult, as_count


@command("adapt", "MODEL", "DATA", "ADAPT", example="asrtk adapt en-us my-recordings/ me.h5")
@click.option("--transcripts", type=PATH, help="One file with all transcripts, if DATA does not hold them.")
@click.option("--unsupervised", is_flag=True, help="Use no transcripts: recognise the speech instead.")
@click.option("--speaker", help="All of DATA is this one speaker.")
@click.option("--group", is_flag=True, help="First adapt to all speakers together, then to each from there.")
@click.option(
    "--prior", type=PATH, help="Start from this adaptation: one speaker's, or the shared part of a --group."
)
@click.option(
    "--from",
    "earlier",
    type=PATH,
    metavar="ADAPT",
    help="Go on from this adaptation, and compare with it. DATA holds new recordings, and "
    "the old ones if you have them.",
)
@click.option(
    "--test", type=PATH, help="A transcribed test set of these speakers: count its errors before and after."
)
@click.option("--eigenspace", type=PATH, help="An eigenspace from build-eigenspace, in place of the model's.")
@click.option(
    "--verbose",
    is_flag=True,
    expose_value=False,
    callback=lambda _context, _option, is_given: log.setLevel(logging.DEBUG) if is_given else None,
    help="Also say what was tried and chosen for each speaker, and the gain in likelihood.",
)
@tree_option
@options_from(AutoOptions)
@search_space_options
@options_from(SearchOptions, "search")
@text_option
@model_options
@audio_options
@jobs_option
@shard_option
def run(
    engine: Engine,
    data: Path,
    adapt: Path,
    transcripts: Path | None,
    unsupervised: bool,
    speaker: str | None,
    group: bool,
    prior: Path | None,
    earlier: Path | None,
    test: Path | None,
    eigenspace: Path | None,
    tree: Path | None,
    options: AutoOptions,
    space: SearchSpace,
    search: SearchOptions,
    allow_commands: bool,
    jobs: int,
    shard: Shard | None,
) -> None:
    """Adapt any model to each speaker in DATA, and check that it helps.

    DATA is a data directory, a folder of recordings with a .txt or subtitles beside each, a listing of
    recordings, one recording, or features.
    Transcripts that do not match their audio are set aside. The gain is measured on held-out speech. If
    there is no gain, a milder adaptation is tried; if that fails too, the speaker is left unadapted. The
    search options apply where speech is recognised: for --unsupervised, and to count word errors.

    If ADAPT already holds another adaptation, that is kept as ADAPT.kept-N. With Whisper and wav2vec2,
    a run that was stopped resumes from ADAPT.checkpoint when you repeat the command.
    """
    request = Learning(unsupervised, options, Aids(tree, eigenspace), space, search)
    job = Adapting(
        engine,
        data,
        request,
        current_run(),
        transcripts=transcripts,
        speaker=speaker,
        group=group,
        prior=prior,
        earlier=earlier,
        allow_commands=allow_commands,
    )
    trial = test and Trial(engine, test, Decoding(space, search), current_run(), speaker, allow_commands)
    job.save(adapt)
    tested = trial.result(adapt, job.earlier) if trial else None
    log.info("%s", _summary(job.reports, len(job.corpus.skips), tested, adapt))
    if tested:
        log.info("%s: %s", test, tested)


def _summary(reports: list[SpeakerReport], skipped: int, tested: TrialResult | None, path: Path) -> str:
    left_out = f"left out {skipped + sum(len(report.left_out) for report in reports)}"
    if not reports:
        return f"No speaker to adapt to; {left_out}."
    verdict = joint_verdict(reports, as_count(tested) if tested else None)
    speakers = counted(len(reports), "speaker")
    if adapted := [report for report in reports if report.is_changed]:
        done = f"adapted {len(adapted)} of {speakers} on {speech_used(adapted)}"
    else:
        done = f"tried {speech_used(reports)} of {speakers}"
    is_of_use = verdict.outcome != "harmed" and (adapted or any(report.also_holds for report in reports))
    use = f" Use it with --adaptation {shlex.quote(str(path))}" if is_of_use else ""
    return f"{verdict}\nIn all, {done}; {left_out}.{use}"
