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
)
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Vocabulary
from asrtk.engines.searching import Language
from asrtk.language.pronounce import UNKNOWN_WORDS, UNKNOWN_WORDS_HELP
from asrtk.workflows.batch import Batch


def batch_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn MODEL, FEATS, TEXT if there is one, and the options that go with them, into one `batch`."""

    @functools.wraps(function)
    def opened(
        model: Path,
        feats: Path | tuple[Path, ...],
        lexicon: Path | None,
        adaptation: Path | None,
        speaker: str | None,
        allow_commands: bool,
        jobs: int,
        shard: Shard | None,
        text: Path | None = None,
        unknown_words: str = "guess",
        **others: Any,
    ) -> None:
        engine = open_engine(model, Vocabulary(lexicon, unknown_words))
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

    result: Callable[..., Any] = opened
    for option in (
        shard_option,
        jobs_option,
        audio_options,
        speaker_option,
        adaptation_option,
        lexicon_option,
    ):
        result = option(result)
    return result


unknown_words_option = click.option(
    "--unknown-words", type=click.Choice(UNKNOWN_WORDS), default="guess", help=UNKNOWN_WORDS_HELP
)


def language_options(function: Callable[..., Any]) -> Callable[..., Any]:
    @click.option("--lm", type=PATH, help="An n-gram model: ARPA, gzipped ARPA or Sphinx .lm.bin.")
    @click.option("--grammar", type=PATH, help="A JSGF grammar.")
    @click.option("--isolated", is_flag=True, help="Each utterance is one word of the lexicon.")
    @click.option(
        "--word-loop", is_flag=True, help="Any words. The default, unless the model has a language model."
    )
    @click.option("--phone-loop", is_flag=True, help="Any phones.")
    @functools.wraps(function)
    def gathered(**given: Any) -> None:
        function(
            language=Language(**{field.name: given.pop(field.name) for field in fields(Language)}), **given
        )

    return gathered
