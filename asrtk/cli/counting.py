"""The options with which `score` and `report` count errors."""

import functools
from collections.abc import Callable
from typing import Any

import click

from asrtk.language.comparing import COUNTED_UNITS
from asrtk.workflows.score import Counting


def counting_options(function: Callable[..., Any]) -> Callable[..., Any]:
    @click.option("--exact", is_flag=True, help="Count differences of case, punctuation and annotations too.")
    @click.option("--normalise", is_flag=True, help="Also disregard how numbers are spelt: 21 is twenty one.")
    @click.option(
        "--language",
        show_default="by the reference's script, or English",
        help="A code or a name, such as pt-BR or German. It decides how numerals are read, and Turkish case.",
    )
    @click.option(
        "--unit",
        type=click.Choice(COUNTED_UNITS),
        show_default="character for Chinese, Japanese and Thai, else word",
        help="What is counted.",
    )
    @functools.wraps(function)
    def gathered(language: str | None, unit: str | None, normalise: bool, exact: bool, **others: Any) -> None:
        function(counting=Counting(language, unit, normalise, exact), **others)

    return gathered
