"""The options of the commands that turn statistics into an adaptation."""

import click

from asrtk.adapt.silence import SILENCE_WEIGHT
from asrtk.cli.common import PATH

tree_option = click.option(
    "--tree", type=PATH, help="A tree of the model's Gaussians, from build-tree. Without it, one is built."
)
silence_option = click.option(
    "--silence-weight",
    type=click.FloatRange(0, 1),
    default=SILENCE_WEIGHT,
    help="How much the Gaussians of silence and noise count.",
)
