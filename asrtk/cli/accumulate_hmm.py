"""asrtk accumulate-hmm"""

from pathlib import Path

from asrtk.base.batch import Shard, counted, log
from asrtk.cli.common import command, current_run, jobs_option, shard_option
from asrtk.workflows.train_hmm import accumulate_pass


@command(
    "accumulate-hmm",
    "PLAN",
    "STATE",
    "FEATS",
    "SUMS",
    example="asrtk accumulate-hmm 0.h5 7.h5 train.h5 sums.3.h5 --shard 3/100",
)
@jobs_option
@shard_option
def run(plan: Path, state: Path, feats: Path, sums: Path, jobs: int, shard: Shard | None) -> None:
    """Gather the sums of a training's next pass. A shard reads only its own utterances' lists and frames."""
    step, parts = accumulate_pass(plan, state, feats, sums, current_run())
    log.info("%s: summed %s", step, counted(parts, "part"))
