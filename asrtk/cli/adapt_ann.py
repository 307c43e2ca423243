"""asrtk adapt-ann"""

from pathlib import Path

import click

from asrtk.adapt.network import LayerOptions
from asrtk.base.batch import Shard
from asrtk.base.errors import UsageError
from asrtk.cli.common import PATH, ShardType, command, options_from
from asrtk.cli.utterances import Batch, batch_options
from asrtk.workflows.layers import adapt_in_round, adapt_layers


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
@click.option(
    "--round",
    "round_",
    type=ShardType(),
    help="With --pool: train on only this part of the speech, so that shards are averaged after each part.",
)
@click.option("--prior", type=PATH, help="With --pool: go on from this, such as the merged round before.")
@batch_options
def run(
    batch: Batch,
    adapt: Path,
    options: LayerOptions,
    confidence: Path | None,
    environment: bool,
    folds: int,
    pool: bool,
    round_: Shard | None,
    prior: Path | None,
) -> None:
    """Adapt a hybrid model's layers to each speaker. Follow it with `asrtk interpolate`.

    TEXT may be the output of decode. --adaptation only improves the alignment: the layers always start
    from the unadapted network, so that they can be interpolated.

    With Whisper and wav2vec2, the same command goes on from ADAPT.checkpoint if it was stopped. Their
    --pool can be sharded, and `asrtk merge` then averages the shards.
    """
    if (round_ or prior) and not pool:
        raise UsageError("`round=` and `prior=` need `pool=`")
    if pool and not environment and (round_ or prior or batch.run.shard):
        adapt_in_round(batch, adapt, options, confidence, round_ or Shard(), prior)
    else:
        adapt_layers(batch, adapt, options, confidence, folds if environment else None, pool)
