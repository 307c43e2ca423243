"""asrtk merge"""

from pathlib import Path

from asrtk.base.batch import log
from asrtk.base.errors import UsageError
from asrtk.cli.common import command
from asrtk.store.merging import merge_files


@command("merge", "SHARD...", "OUT", example="asrtk merge stats.1.h5 stats.2.h5 stats.h5")
def run(shard: tuple[Path, ...], out: Path) -> None:
    """Join statistics, features, adaptations or text files of one kind.

    Files written with --shard must be all the shards of one run, each once, in any order. Other files are
    joined as long as no utterance repeats. The shards of adapt-ann --pool are averaged.
    """
    if not shard:
        raise UsageError("merge needs at least one input before the output")
    log.info("wrote %s from %d files: %s", out, len(shard), merge_files(shard, out))
