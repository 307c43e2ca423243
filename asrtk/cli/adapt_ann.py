"""asrtk adapt-ann"""

from pathlib import Path

import click

from asrtk.adapt.network import LayerOptions
from asrtk.cli.common import PATH, command, options_from
from asrtk.cli.utterances import Batch, batch_options
from asrtk.workflows.layers import adapt_layers


@command(
    "adapt-ann",
    "MODEL",
    "FEATS",
    "TEXT",
    "ADAPT",
    example="asrtk adapt-ann hybrid.h5 adapt.h5 data/adapt/text layers.h5 --layers lin",
)
@options_from(LayerOptions)
@click.option("--confidence", type=PATH, help="Weigh the frames by this table's `weight` column.")
@click.option(
    "--environment", is_flag=True, help="Give each speaker layers learnt from the other speakers only."
)
@click.option(
    "--folds", type=click.IntRange(2), default=3, help="With --environment: groups that are left out in turn."
)
@click.option("--pool", is_flag=True, help="Learn one set of layers from all speakers, to serve anyone.")
@batch_options
def run(
    batch: Batch,
    adapt: Path,
    options: LayerOptions,
    confidence: Path | None,
    environment: bool,
    folds: int,
    pool: bool,
) -> None:
    """Adapt a hybrid model's layers to each speaker. Follow it with `asrtk interpolate`.

    TEXT may be the output of decode. --adaptation only improves the alignment: the layers always start
    from the unadapted network, so that they can be interpolated.

    With Whisper and wav2vec2, the same command goes on from ADAPT.checkpoint if it was stopped.
    """
    adapt_layers(batch, adapt, options, confidence, folds if environment else None, pool)
