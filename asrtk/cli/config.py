"""--config: a TOML file with a table per command, whose keys are the command's flags."""

import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from asrtk.base.errors import AsrtkError
from asrtk.base.limits import MAX_CONFIG_CHARACTERS
from asrtk.base.text import read_text
from asrtk.cli.main import COMMANDS

_FOREIGN_SYNTAX = {
    "Kaldi": re.compile(r"^ *--[\w-]+", re.MULTILINE),
    "Sphinx": re.compile(r"^ *-[a-z]\w* +[^=\s]", re.MULTILINE),
    "HTK": re.compile(r"^ *(\w+ *: *)?[A-Z][A-Z0-9]{3,} *=", re.MULTILINE),
}


def defaults_from(path: Path, ctx: click.Context) -> dict[str, Any]:
    """Check the running command's table, and return its values by parameter name."""
    command, options = str(ctx.command.name), _options_by_key(ctx.command)
    text = read_text(path, MAX_CONFIG_CHARACTERS)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        _refuse_foreign_syntax(text, path, command, options)
        cause = "nested too deeply" if isinstance(error, RecursionError) else error
        raise AsrtkError(f"{path}: is not valid TOML: {cause}. {_expected_form(command, options)}") from None
    defaults: dict[str, Any] = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            _refuse_foreign_syntax(text, path, command, options)
            raise AsrtkError(f"{path}: {name} is outside any table. {_expected_form(command, options)}")
        if _as_flag(name) not in COMMANDS:
            raise AsrtkError(f"{path}: unknown table [{name}]; {_suggestion(name, COMMANDS)}")
        for key, value in table.items() if _as_flag(name) == command else ():
            option = options.get(_as_flag(key))
            if option is None:
                raise AsrtkError(f"{path}: unknown key {key} in [{name}]; {_suggestion(key, options)}")
            if option.name in defaults:
                raise AsrtkError(f"{path}: {key} is set twice in [{name}]")
            _check_value(value, option, ctx, f"{path}: {key} in [{name}]")
            defaults[str(option.name)] = value
    return defaults


def _as_flag(key: str) -> str:
    return key.replace("_", "-")


def _options_by_key(command: click.Command) -> dict[str, click.Option]:
    options = [param for param in command.params if isinstance(param, click.Option)]
    return {flag[2:]: o for o in options for flag in o.opts if flag.startswith("--") and flag != "--config"}


def _suggestion(name: str, allowed: Collection[str]) -> str:
    nearest = get_close_matches(_as_flag(name).lower(), allowed, 1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(allowed)}"


def _expected_form(command: str, keys: Collection[str]) -> str:
    return f'Write [{command}], then `key = value` lines, with text in "quotes"; keys: {", ".join(keys)}'


def _refuse_foreign_syntax(text: str, path: Path, command: str, keys: Collection[str]) -> None:
    for toolkit, pattern in _FOREIGN_SYNTAX.items():
        if match := pattern.search(text):
            line = text.count("\n", 0, match.start()) + 1
            raise AsrtkError(
                f"{path}, line {line}: looks like {toolkit} syntax, not TOML. {_expected_form(command, keys)}"
            )


def _check_value(value: Any, option: click.Option, ctx: click.Context, place: str) -> None:
    # click would turn 2.5 into 2 and true into 1, so TOML's own types are checked first.
    allowed: tuple[type, ...]
    if isinstance(option.type, click.types.BoolParamType):
        allowed, wanted = (bool,), "true or false"
    elif isinstance(option.type, click.types.IntParamType):
        allowed, wanted = (int,), "a whole number"
    elif isinstance(option.type, click.types.FloatParamType):
        allowed, wanted = (int, float), "a number"
    elif isinstance(option.type, click.Choice):
        allowed, wanted = (str,), "one of " + ", ".join(f'"{choice}"' for choice in option.type.choices)
    else:
        allowed, wanted = (str,), "text in quotes"
    if option.multiple and not isinstance(value, list):
        raise AsrtkError(f"{place} must be a list, not {value!r}")
    for item in value if option.multiple else [value]:
        if type(item) not in allowed or (isinstance(item, str) and "\0" in item):
            raise AsrtkError(f"{place} must be {wanted}, not {item!r}")
        try:
            option.type.convert(item, option, ctx)
        except click.BadParameter as error:
            raise AsrtkError(f"{place}: {error.message}") from None
        except OverflowError:
            raise AsrtkError(f"{place}: the number is too large") from None
