"""asrtk listen"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import click

from asrtk.adapt.self_adapt import SelfAdaptOptions
from asrtk.base import kinds, limits
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.cli.common import (
    Output,
    adaptation_option,
    command,
    current_run,
    jobs_option,
    options_from,
    speaker_option,
    text_option,
)
from asrtk.cli.utterances import model_options, search_space_options
from asrtk.corpus.audio.live import LiveAudio
from asrtk.corpus.audio.microphone import microphone_audio, microphones
from asrtk.corpus.audio.pipe import USUAL_RAW_RATE, piped_audio
from asrtk.corpus.audio.recording import STANDARD_INPUT
from asrtk.corpus.audio.sources import RAW_FORMATS
from asrtk.engines.interface import Engine
from asrtk.engines.requests import Decoding
from asrtk.engines.searching import SearchSpace
from asrtk.frontend.endpoints import EndpointOptions
from asrtk.search.decoder import SearchOptions
from asrtk.store.speaker_files import SpeakerChains
from asrtk.workflows.listen import Listening


def _list_inputs(context: click.Context, param: click.Parameter, is_given: bool) -> None:
    if is_given:
        click.echo("\n".join(microphones()))
        context.exit()


def _open_input(source: str | None, raw_rate: int | None, raw_format: str, stack: ExitStack) -> LiveAudio:
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("--input - reads audio from standard input, but nothing is piped to it")
        return stack.enter_context(piped_audio(sys.stdin.buffer, STANDARD_INPUT, raw_rate, raw_format))
    if source and not source.isdecimal() and os.path.exists(source) and not os.path.isdir(source):
        file = stack.enter_context(open(source, "rb", buffering=0))  # noqa: SIM115
        return stack.enter_context(piped_audio(file, source, raw_rate, raw_format))
    if raw_rate:
        raise UsageError("--raw-rate describes piped audio, so it needs --input -")
    return stack.enter_context(microphone_audio(source))


@contextmanager
def _ending_on_signal(audio: LiveAudio) -> Iterator[None]:
    """Ctrl-C ends the audio, so that the last sentence is still printed. A second one ends the program."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main_thread else ()
    handlers = {number: signal.getsignal(number) for number in numbers}

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def end(number: int, frame: object) -> None:
        restore()
        audio.end()

    for number in numbers:
        signal.signal(number, end)
    try:
        yield
    finally:
        restore()


@command(
    "listen",
    "MODEL",
    writes=False,
    example="asrtk listen openai/whisper-base --adaptation me.h5 --language en",
)
@click.option(
    "--input",
    "source",
    metavar="DEVICE|-",
    show_default="the default microphone",
    help="A microphone's number or a part of its name. Or WAV or bare samples: - for standard input, or a "
    "file or named pipe.",
)
@click.option(
    "--list-inputs",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_inputs,
    help="List the microphones, and exit.",
)
@options_from(EndpointOptions, "endpoints")
@click.option(
    "--self-adapt",
    type=click.Choice(["utterance", "online"]),
    help="Adapt without transcripts: `online` to all that was said so far (Gaussian HMM models), or to each "
    "`utterance` alone.",
)
@click.option(
    "--save-adaptation",
    type=Output(kinds.STORED["adaptation"]),
    help="At the end, keep what --self-adapt online has learnt.",
)
@options_from(SelfAdaptOptions, "adapting", omit=("self_adapt",))
@search_space_options
@options_from(SearchOptions, "search")
@click.option(
    "--raw-rate",
    type=click.IntRange(limits.MIN_SAMPLE_RATE, limits.MAX_SAMPLE_RATE),
    show_default=str(USUAL_RAW_RATE),
    help="The rate in Hz of piped audio that has no header, which is read as mono.",
)
@click.option("--raw-format", type=click.Choice(RAW_FORMATS), default="s16le", help="Its sample format.")
@text_option
@model_options
@adaptation_option
@speaker_option
@jobs_option
def run(
    engine: Engine,
    source: str | None,
    endpoints: EndpointOptions,
    self_adapt: str | None,
    save_adaptation: Path | None,
    adapting: SelfAdaptOptions,
    space: SearchSpace,
    search: SearchOptions,
    raw_rate: int | None,
    raw_format: str,
    adaptation: Path | None,
    speaker: str | None,
    jobs: int,
) -> None:
    """Print each sentence from a microphone or a pipe as it ends, one a line.

    Ctrl-C, or the end of the input, prints the last sentence and stops. No audio is kept.
    """
    if save_adaptation and self_adapt != "online":
        raise UsageError("--save-adaptation needs --self-adapt online")
    engine.workers(jobs)
    chains = SpeakerChains(adaptation, engine, [""], "live audio", names_speakers=False, only=speaker)
    request = Decoding(space, search, replace(adapting, self_adapt=self_adapt))
    listening = Listening(engine, request, chains[""], endpoints)
    with ExitStack() as stack:
        audio = _open_input(source, raw_rate, raw_format, stack)
        listening.warm_up()
        stack.enter_context(_ending_on_signal(audio))
        log.info("listening to %s; Ctrl-C stops", audio.name)
        try:
            for text in listening.sentences(audio):
                click.echo(text)
        finally:  # an unplugged microphone or a closed output must not lose what was learnt
            if save_adaptation and listening.has_learnt:
                listening.save_adaptation(save_adaptation, speaker, current_run())
    if save_adaptation and not listening.has_learnt:
        raise AsrtkError(f"{save_adaptation}: was not written, as no sentence was learnt from")
