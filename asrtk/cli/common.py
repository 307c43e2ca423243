"""What all commands share: --config, --encoding, --jobs, --shard, and flags made from options classes."""

import dataclasses
import functools
import inspect
import math
import os
import shlex
import typing
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from asrtk.base import kinds, limits
from asrtk.base.batch import Shard, granted_cores
from asrtk.base.errors import OutputRefused, UsageError
from asrtk.base.guard import check_replaceable, note_input, remembering_inputs
from asrtk.base.shards import content_digest
from asrtk.cli.flags import with_flags
from asrtk.cli.groups import GroupedCommand
from asrtk.workflows.run import Run

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Readers check their own inputs, so that a missing file is bad data (exit 1), not a wrong call.
PATH = click.Path(path_type=Path, readable=False)
_READ_BY_CONTENT = (
    "lexicon",
    "adaptation",
    "confidence",
    "lm",
    "grammar",
    "tree",
    "eigenspace",
    "prior",
    "words",
)
_ARGUMENTS_SHOWN = 6
# What an output holds, by its name in a command's usage.
_KINDS = {
    "MODEL": kinds.STORED["model"],
    "FEATS": kinds.STORED["features"],
    "STATS": kinds.STORED["statistics"],
    "TREE": kinds.STORED["tree"],
    "ADAPT": kinds.STORED["adaptation"],
    "EIGENSPACE": kinds.STORED["eigenspace"],
    "PLAN": kinds.STORED["progress"],
    "SUMS": kinds.STORED["sums"],
    "HYP": kinds.TEXT,
    "LEXICON": kinds.TEXT,
    "CTM": kinds.CTM,
    "CONF": kinds.CONF,
    "ARPA": kinds.ARPA,
    "HTML": kinds.HTML,
}


class Output(click.Path):
    """A path that is written. `kind` is None where the inputs decide it."""

    def __init__(self, kind: str | None) -> None:
        super().__init__(path_type=Path, readable=False)
        self.kind = kind


class PerRecordingOutput(Output):
    """A file with this suffix, or else a folder of such files, which other outputs like it may share."""

    def __init__(self, suffix: str) -> None:
        super().__init__(None)
        self.suffix = suffix

    def is_folder(self, path: Path) -> bool:
        return path.suffix.lower() != self.suffix and not os.path.isfile(path)


class _FiniteFloat(click.FloatRange):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class ShardType(click.ParamType):
    name = "I/N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Shard:
        index, _, count = str(value).partition("/")
        if not count.isdecimal() or int(count) < 1:
            self.fail(f"{value!r} is not I/N, with I from 1 to N.", param, ctx)
        if not index.isdecimal() or not 1 <= int(index) <= int(count):
            self.fail(f"{value!r}: the index must be from 1 to {count}.", param, ctx)
        return Shard(int(index), int(count))


def _load_config(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
    if path is not None:
        from asrtk.cli.config import defaults_from

        ctx.default_map = defaults_from(path, ctx)


def _use_encoding(ctx: click.Context, param: click.Parameter, encoding: str | None) -> None:
    if encoding is not None:
        from asrtk.base.text import text_encoding

        ctx.with_resource(text_encoding(encoding))


def _paths(value: object) -> list[Path]:
    return [path for path in (value if isinstance(value, tuple) else (value,)) if isinstance(path, Path)]


def _check_outputs(context: click.Context) -> None:
    """Refuse at once what the writers would refuse only when the work is done."""
    outputs, inputs, shared_folders = [], [], set[str]()
    for param in context.command.params:
        paths = [path for path in _paths(context.params.get(str(param.name))) if str(path) != "-"]
        if isinstance(param.type, PerRecordingOutput) and all(map(param.type.is_folder, paths)):
            shared_folders.update(map(os.path.realpath, paths))
        elif isinstance(param.type, Output):
            outputs += [(path, param.type.kind) for path in paths]
        else:
            inputs += paths
    for path in inputs:
        note_input(path)
    named = Counter(os.path.realpath(path) for path in [*inputs, *(path for path, _ in outputs)])
    named.update(shared_folders)
    for path, kind in outputs:
        check_replaceable(path, kind)
        if named[os.path.realpath(path)] > 1 and (os.path.isfile(path) or not os.path.exists(path)):
            raise UsageError(f"{path}: is named twice; the output needs a name of its own")


def _likely_call(context: click.Context, refused: object) -> str:
    """If the last argument was refused, it was likely one more input, or else the wrong name."""
    arguments = [param for param in context.command.params if isinstance(param, click.Argument)]
    *given, last = (
        str(word)
        for param in arguments
        for word in _paths(context.params[str(param.name)]) or [context.params[str(param.name)]]
    )
    if last != str(refused):
        return "Name another file"
    if any(param.nargs == -1 for param in arguments) and last not in given:
        given.append(last)
    if len(given) > _ARGUMENTS_SHOWN:
        given[_ARGUMENTS_SHOWN - 2 : -1] = ["..."]
    output = arguments[-1].human_readable_name
    call = f"asrtk {context.command.name} {shlex.join(given)} {output}"
    hint = f"The output comes last, under a name of its own:\n  {call}"
    if output == "HYP":
        hint += "\nwhere HYP is a new file, or - for the screen"
    return hint


def command(name: str, *arguments: str, example: str, writes: bool = True) -> Callable[..., click.Command]:
    """Declare a command whose positional `arguments` are paths: `NAME`, `[NAME]` or `NAME...`.

    With `writes`, the last is the output. Other options go below this decorator, and
    groups.py gives them their headings.
    """

    def declare(function: Callable[..., Any]) -> click.Command:
        positional: list[click.Parameter] = [
            click.Argument(
                [usage.strip("[].").lower()],
                type=Output(_KINDS.get(usage.removeprefix("OUT_")))
                if writes and usage is arguments[-1]
                else PATH,
                required=not usage.startswith("["),
                nargs=-1 if usage.endswith("...") else 1,
            )
            for usage in arguments
        ]

        @functools.wraps(function)
        def checked(**given: Any) -> None:
            context = click.get_current_context()
            try:
                with remembering_inputs():
                    _check_outputs(context)
                    function(**given)
            except OutputRefused as error:
                raise UsageError(f"{error}. {_likely_call(context, error.path)}") from None

        epilog = "\b\nExample:\n  " + example.replace("\n", "\n  ")
        made = click.command(name, cls=GroupedCommand, epilog=epilog)(checked)
        choices = [param for param in made.params if isinstance(param, click.Argument)]
        flags = [param for param in made.params if not isinstance(param, click.Argument)]
        for flag in flags:
            if type(flag.type) is click.FloatRange:  # which lets NaN through
                kind = flag.type
                flag.type = _FiniteFloat(kind.min, kind.max, kind.min_open, kind.max_open)
        made.params = [*choices, *positional, *flags]
        made.params += [
            click.Option(
                ["--encoding"],
                expose_value=False,
                callback=_use_encoding,
                help="Encoding of text inputs that are not UTF-8, UTF-16 or Windows-1252.",
            ),
            click.Option(
                ["--config"],
                type=PATH,
                is_eager=True,
                expose_value=False,
                callback=_load_config,
                help="Read options from this TOML file, which has a table per command. Flags override it.",
            ),
        ]
        made.context_settings = {"show_default": True}
        made.help = inspect.cleandoc(function.__doc__ or "")
        return made

    return declare


def _flag_for(field: dataclasses.Field[Any], hint: Any) -> Decorator:
    flag = "--" + field.name.replace("_", "-")
    kind = next(arg for arg in (*typing.get_args(hint), hint) if arg is not type(None))
    low, high, choices = (field.metadata[key] for key in ("minimum", "maximum", "choices"))
    shared: dict[str, Any] = {
        "default": field.default,
        "help": with_flags(field.metadata["help"]),
        "show_default": "automatic" if field.default is None else True,
    }
    if kind is bool:
        return click.option(f"{flag}/--no-{flag[2:]}", field.name, **shared)
    types = {int: click.IntRange(low, high), float: _FiniteFloat(low, high), str: str}
    return click.option(flag, field.name, type=click.Choice(choices) if choices else types[kind], **shared)


def options_from(options_class: type[Any], keyword: str = "options", omit: tuple[str, ...] = ()) -> Decorator:
    """Offer each field of an options class as a flag, and pass one instance to the command."""
    fields = [field for field in dataclasses.fields(options_class) if field.name not in omit]
    hints = typing.get_type_hints(options_class)

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def gathered(**given: Any) -> Any:
            chosen = options_class(**{field.name: given.pop(field.name) for field in fields})
            return function(**given, **{keyword: chosen})

        result: Callable[..., Any] = gathered
        for field in reversed(fields):
            result = _flag_for(field, hints[field.name])(result)
        return result

    return decorate


jobs_option = click.option(
    "--jobs",
    type=click.IntRange(1, 1024),
    default=granted_cores,
    show_default="the cores granted",
    help="Worker threads. Does not change the result.",
)
shard_option = click.option(
    "--shard", type=ShardType(), help="Do only part I of N, counted from 1; `asrtk merge` joins the parts."
)
lexicon_option = click.option(
    "--lexicon", type=PATH, help="A pronunciation dictionary, which adds to and overrides the model's."
)
words_option = click.option(
    "--words",
    type=PATH,
    help="Your own names and terms, one a line, as you spell them. `heard => meant` is a fixed replacement.",
)
text_option = click.option(
    "--text",
    "writing",
    type=PATH,
    multiple=True,
    help="Your own writing, as a file or a folder: the model expects its words and phrases. May be repeated.",
)
adaptation_option = click.option(
    "--adaptation", type=PATH, help="Apply this adaptation file to the model first."
)
speaker_option = click.option("--speaker", help="Use this speaker's adaptation for all the speech.")


def _use_raw_form(ctx: click.Context, param: click.Parameter, value: object) -> None:
    given = ctx.meta.setdefault("raw", {})
    given[param.name] = value
    if len(given) == 2 and ctx.meta.pop("raw")["raw_rate"]:
        from asrtk.corpus.audio.sources import headerless

        ctx.with_resource(headerless(given["raw_rate"], given["raw_format"]))


def audio_options(function: Callable[..., Any]) -> Callable[..., Any]:
    raw: dict[str, Any] = {"expose_value": False, "callback": _use_raw_form}
    for option in (
        click.option(
            "--raw-format",
            type=click.Choice(["s16le", "s16be", "s24le", "s32le", "f32le", "u8", "mulaw", "alaw"]),
            default="s16le",
            help="The sample format of headerless audio.",
            **raw,
        ),
        click.option(
            "--raw-rate",
            type=click.IntRange(limits.MIN_SAMPLE_RATE, limits.MAX_SAMPLE_RATE),
            help="Read headerless audio, such as .raw and .pcm, as mono at this rate in Hz.",
            **raw,
        ),
        click.option(
            "--allow-commands", is_flag=True, help="Run the shell commands in a Kaldi wav.scp or feats.scp."
        ),
    ):
        function = option(function)
    return function


def current_run() -> Run:
    """The running command, as its workflow takes it."""
    context = click.get_current_context()
    given = {name: value for name, value in context.params.items() if name not in ("jobs", "shard")}
    settings = {name: " ".join(path.name for path in _paths(value)) or value for name, value in given.items()}
    shard = context.params.get("shard")
    deciding = [
        (name, content_digest(value) if name in _READ_BY_CONTENT else value)
        for name, value in (sorted(given.items()) if shard else ())
        if name in _READ_BY_CONTENT or not (value is None or _paths(value))
    ]
    return Run(context.params.get("jobs", 1), shard, {"command": context.command.name} | settings, deciding)
