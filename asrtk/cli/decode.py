"""asrtk decode"""

from pathlib import Path

import click

from asrtk.adapt.self_adapt import SelfAdaptOptions
from asrtk.base import kinds
from asrtk.base.batch import log
from asrtk.cli.common import PATH, Output, PerRecordingOutput, command, options_from, text_option
from asrtk.cli.utterances import Batch, batch_options, search_space_options
from asrtk.confidence.rejection import Rejection, RejectionOptions
from asrtk.engines.requests import Aids, Decoding
from asrtk.engines.searching import SearchSpace
from asrtk.search.decoder import SearchOptions
from asrtk.workflows.decode import decode_to_files
from asrtk.workflows.results import ResultFormat


@command("decode", "MODEL", "FEATS...", "HYP", example="asrtk decode en-us new.wav - --adaptation me.h5")
@search_space_options
@options_from(SearchOptions, "search")
@options_from(SelfAdaptOptions, "adapting")
@click.option("--tree", type=PATH, help="A tree of the Gaussians, from build-tree. Without it, one is built.")
@click.option("--eigenspace", type=PATH, help="An eigenspace from build-eigenspace, in place of the model's.")
@click.option(
    "--save-adaptation",
    type=Output(kinds.STORED["adaptation"]),
    help="Keep what --self-adapt online or speaker has learnt.",
)
@click.option(
    "--reject",
    type=click.Choice(["mark", "drop"]),
    help="Reject results that fit the audio badly: `mark` writes <rejected>, `drop` leaves them out.",
)
@click.option(
    "--reject-level",
    type=click.Choice(["utterance", "word"]),
    default="utterance",
    help="Reject whole utterances or single words.",
)
@options_from(RejectionOptions, "rejecting")
@click.option(
    "--ctm", type=Output(kinds.CTM), help="Also write each word's time, and the probability that it is right."
)
@click.option("--json", type=Output(kinds.JSON), help="The same as JSON Lines, an utterance a line.")
@click.option(
    "--txt",
    type=PerRecordingOutput(".txt"),
    metavar="DIR",
    help="Also write plain text, a file per recording.",
)
@click.option(
    "--srt", type=PerRecordingOutput(".srt"), help="Also write subtitles: NAME.srt, or a folder for several."
)
@click.option("--vtt", type=PerRecordingOutput(".vtt"), help="The same as WebVTT.")
@click.option(
    "--confidence",
    "scores",
    type=Output(kinds.CONF),
    help="Also write a table of the log-odds scores of utterances and words.",
)
@click.option(
    "--nbest-list", type=Output(kinds.TEXT), help="Also write the best sentences: id, rank, score, words."
)
@click.option(
    "--nbest", type=click.IntRange(1, 10000), default=10, help="Sentences per utterance in --nbest-list."
)
@text_option
@batch_options
def run(
    batch: Batch,
    hyp: Path,
    space: SearchSpace,
    search: SearchOptions,
    adapting: SelfAdaptOptions,
    tree: Path | None,
    eigenspace: Path | None,
    save_adaptation: Path | None,
    reject: str | None,
    reject_level: str,
    rejecting: RejectionOptions,
    ctm: Path | None,
    json: Path | None,
    txt: Path | None,
    srt: Path | None,
    vtt: Path | None,
    scores: Path | None,
    nbest_list: Path | None,
    nbest: int,
) -> None:
    """Recognise speech. HYP may be `-`.

    FEATS may also be a data directory, a folder of recordings, a listing of them, one or more audio
    files, or `-` for one recording on standard input. Recordings of over a minute are cut at their pauses.
    """
    request = Decoding(space, search, adapting, Aids(tree, eigenspace), rejecting)
    paths = {
        "hyp": hyp,
        "ctm": ctm,
        "json": json,
        "scores": scores,
        "nbest": nbest_list,
        "txt": txt,
        "srt": srt,
        "vtt": vtt,
    }
    outputs = {name: path for name, path in paths.items() if path}
    results = ResultFormat(outputs, Rejection(batch.engine, rejecting), reject, reject_level, nbest)
    rejected = decode_to_files(batch, request, results, save_adaptation)
    if reject:
        threshold = results.rejection.threshold(reject_level)
        log.info("rejected %d %ss above the threshold of %s", rejected, reject_level, threshold)
