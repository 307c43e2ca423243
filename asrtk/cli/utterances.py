"""The options of the commands that go through utterances."""

import functools
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from asrtk.base.batch import Shard
from asrtk.cli.common import (
    PATH,
    adaptation_option,
    audio_options,
    current_run,
    jobs_option,
    lexicon_option,
    shard_option,
    speaker_option,
    words_option,
)
from asrtk.corpus.writing_files import read_writing
from asrtk.engines.interface import Engine
from asrtk.engines.opening import ModelChoice
from asrtk.engines.requests import Vocabulary
from asrtk.engines.searching import SearchSpace
from asrtk.language.pronounce import UNKNOWN_WORDS, UNKNOWN_WORDS_HELP
from asrtk.workflows.batch import Batch

unknown_words_option = click.option(
    "--unknown-words", type=click.Choice(UNKNOWN_WORDS), default="guess", help=UNKNOWN_WORDS_HELP
)


def model_choice_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Gather MODEL and the options that go with it as `model`, which is not yet open."""

    @lexicon_option
    @words_option
    @unknown_words_option
    @click.option(
        "--language",
        "language_code",
        metavar="CODE",
        help="The language spoken, such as en, pt-BR or German. Without it, or with auto, Whisper detects "
        "it. wav2vec2 uses it to spell out numerals, and MMS to choose its alphabet.",
    )
    @click.option("--device", show_default="cpu", help="Where the network runs, such as cuda.")
    @functools.wraps(function)
    def gathered(
        model: Path,
        lexicon: Path | None,
        words: Path | None,
        unknown_words: str,
        language_code: str | None,
        device: str | None,
        writing: tuple[Path, ...] = (),  # from the commands that have `text_option`
        **others: Any,
    ) -> None:
        vocabulary = Vocabulary(lexicon, unknown_words, language_code, words, read_writing(writing))
        adaptation = others.get("adaptation") or others.get("prior")
        function(model=ModelChoice(model, vocabulary, device or "cpu", adaptation), **others)

    return gathered


def model_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn MODEL and the options that go with it into an `engine`."""

    @model_choice_options
    @functools.wraps(function)
    def opened(model: ModelChoice, **others: Any) -> None:
        function(engine=model.open(), **others)

    return opened


def batch_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn MODEL, FEATS, TEXT if there is one, and the options that go with them, into one `batch`."""

    @model_options
    @adaptation_option
    @speaker_option
    @audio_options
    @jobs_option
    @shard_option
    @functools.wraps(function)
    def opened(
        engine: Engine,
        feats: Path | tuple[Path, ...],
        adaptation: Path | None,
        speaker: str | None,
        allow_commands: bool,
        jobs: int,
        shard: Shard | None,
        text: Path | None = None,
        **others: Any,
    ) -> None:
        batch = Batch.open(
            engine,
            feats if isinstance(feats, tuple) else [feats],
            current_run(),
            text=text,
            adaptation=adaptation,
            speaker=speaker,
            allow_commands=allow_commands,
        )
        function(batch=batch, **others)

    return opened


def search_space_options(function: Callable[..., Any]) -> Callable[..., Any]:
    @click.option("--lm", type=PATH, help="An n-gram language model: ARPA, gzipped ARPA or Sphinx .lm.bin.")
    @click.option("--grammar", type=PATH, help="A JSGF grammar, which lists the sentences that may be said.")
    @click.option("--isolated", is_flag=True, help="Each utterance is one word of the lexicon.")
    @click.option(
        "--word-loop",
        is_flag=True,
        help="Allow any sequence of words. The default, unless the model has a language model.",
    )
    @click.option("--phone-loop", is_flag=True, help="Recognise speech sounds (phones), not words.")
    @functools.wraps(function)
    def gathered(**given: Any) -> None:
        function(
            space=SearchSpace(**{field.name: given.pop(field.name) for field in fields(SearchSpace)}), **given
        )

    return gathered
