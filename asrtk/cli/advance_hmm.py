"""asrtk advance-hmm"""

from pathlib import Path

from asrtk.base.batch import log
from asrtk.cli.common import command, current_run
from asrtk.store.network_progress import trains_network
from asrtk.workflows.train_ann import advance_network
from asrtk.workflows.train_hmm import advance


@command("advance-hmm", "STATE", "SUMS", "NEXT", example="asrtk advance-hmm 7.h5 sums.h5 8.h5")
def run(state: Path, sums: Path, next: Path) -> None:
    """Finish a pass of training from its merged sums. NEXT is the next STATE, or at last the model."""
    left, skips = (
        advance_network(state, sums, next)
        if trains_network(state)
        else advance(state, sums, next, current_run())
    )
    log.info("wrote %s: %s", next, f"{left} passes are left" if left else f"the model; {skips}")
