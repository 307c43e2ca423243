"""asrtk accumulate-hmm"""

from pathlib import Path

from asrtk.base.batch import Shard, counted, log
from asrtk.cli.common import command, current_run, jobs_option, shard_option
from asrtk.store.network_progress import trains_network
from asrtk.workflows.train_ann import accumulate_network_pass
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
    """Gather the sums of the next pass of a training from plan-hmm or plan-ann.

    A shard reads only its own utterances' frames. A network's shard trains on them, and its sums are weights.
    """
    if trains_network(state):
        log.info("%s: done", accumulate_network_pass(plan, state, feats, sums, current_run()))
        return
    step, parts = accumulate_pass(plan, state, feats, sums, current_run())
    log.info("%s: summed %s", step, counted(parts, "part"))
