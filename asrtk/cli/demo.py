"""asrtk demo"""

import logging
import shlex
from contextlib import ExitStack
from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.temporary import scratch_folder
from asrtk.cli.common import command
from asrtk.corpus.datadir import write_data
from asrtk.corpus.labels.transcripts import read_transcripts
from asrtk.evaluate.errors import ErrorCounts, count_errors
from asrtk.evaluate.report_data import BASELINE
from asrtk.evaluate.tables import text_table
from asrtk.workflows.demo.digits import ADAPTATION_TOKENS, Digits, find_real_digits, real_digits
from asrtk.workflows.demo.download import URL, download_digits
from asrtk.workflows.experiment import write_experiment


@command("demo", "[DIR]", example="asrtk demo exp/demo", writes=False)
@click.option("--download", is_flag=True, help="Fetch the real digits if they are not on this machine.")
@click.option("--url", default=URL, show_default=False, help="Fetch the same archive from a mirror.")
@click.option("--synthetic", is_flag=True, help="Use synthetic speakers even if the real digits are here.")
def run(dir: Path | None, download: bool, url: str, synthetic: bool) -> None:
    """Train a digit recogniser on two speakers, adapt it to four others, and print the errors.

    The real digits come from $ASRTK_CORPORA or ../shared/corpora. Without them, the speakers are
    synthetic. Only --download uses the network. The files are kept if you name a DIR, and
    `asrtk report` reads it.
    """
    with ExitStack() as stack:
        folder = dir or stack.enter_context(scratch_folder())
        digits = (None if synthetic else _real(folder, url if download else None)) or _synthetic(folder)
        train, adapt, test = (folder / part for part in ("train", "adapt", "test"))
        for part in (train, adapt, test):
            write_data(part, digits.data(part.name))
        model, adaptation, before, after = (
            folder / name for name in ("model.h5", "adapt.h5", "before.txt", "after.txt")
        )
        _asrtk("extract-mfcc", train, folder / "train.h5")
        _asrtk("train-hmm", folder / "train.h5", train / "text", model)
        _asrtk("decode", model, test, before, "--isolated")
        _asrtk("adapt", model, adapt, adaptation)
        _asrtk("decode", model, test, after, "--isolated", "--adaptation", adaptation)
        notes, hypotheses = f"Speech: {digits.description}.", {BASELINE: before, "adapted": after}
        write_experiment(folder, notes, "New speakers", test / "text", hypotheses)
        click.echo(f"\n{notes}")
        trained = " and ".join(digits.training_speakers)
        click.echo(f"Trained on {trained}; adapted on {ADAPTATION_TOKENS} words of each new speaker.\n")
        click.echo(_table(digits, [read_transcripts(before), read_transcripts(after)]))


def _real(folder: Path, url: str | None) -> Digits | None:
    fetched = real_digits(folder / "recordings")
    if digits := find_real_digits() or (fetched if fetched.is_complete() else None):
        return digits
    if url is None:
        log.info("the real digits are not on this machine; --download fetches them")
        return None
    try:
        log.info("fetching %s", url)
        download_digits(url, fetched.folder)
    except AsrtkError as error:
        log.warning("%s", error)
    return fetched if fetched.is_complete() else None


def _synthetic(folder: Path) -> Digits:
    from asrtk.workflows.demo.synthesis import synthesise_digits

    log.info("making synthetic speakers with eSpeak NG")
    return synthesise_digits(folder / "synthetic")


def _asrtk(name: str, *arguments: object) -> None:
    """Show a command, and run it quietly."""
    words = [str(argument) for argument in arguments]
    log.info("$ asrtk %s", shlex.join([name, *words]))
    root = click.get_current_context().find_root()
    assert isinstance(root.command, click.Group)
    subcommand = root.command.get_command(root, name)
    assert subcommand is not None
    log.setLevel(logging.WARNING)
    try:
        with subcommand.make_context(name, words, root) as context:
            subcommand.invoke(context)
    finally:
        log.setLevel(logging.INFO)


def _table(digits: Digits, systems: list[dict[str, list[str]]]) -> str:
    test, rows = digits.data("test"), []
    assert test.transcripts is not None
    for speaker in (*digits.new_speakers, "all"):
        names = [u.id for u in test.utterances if speaker in (u.speaker, "all")]
        totals = [
            sum((count_errors(test.transcripts[n], system.get(n, [])) for n in names), ErrorCounts())
            for system in systems
        ]
        rows.append([speaker, *(f"{100 * total.errors / total.words:.1f}%" for total in totals)])
    return text_table(["speaker", "error before", "error after"], rows)
