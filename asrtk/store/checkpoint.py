"""The checkpoint from which a killed train-ann resumes."""

from pathlib import Path

from asrtk.acoustic.network import Network
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.store.hdf5 import Reader, Types, writing
from asrtk.train.ann import Checkpoint

TYPES: Types = {"checkpoint": Checkpoint, "network": Network}


def save_checkpoint(path: Path, checkpoint: Checkpoint, run: str) -> None:
    with writing(path, "checkpoint", TYPES, {"run": run}) as out:
        out.put("checkpoint", checkpoint)


def read_checkpoint(path: Path, run: str) -> Checkpoint | None:
    """None unless the file is whole and comes from the same inputs and settings."""
    if not path.exists():
        return None
    try:
        reader = Reader(path, "checkpoint", TYPES)
        if reader.settings.get("run") == run:
            checkpoint = reader.get("checkpoint")
            log.info("resuming after epoch %d from %s", checkpoint.epoch, path)
            return checkpoint
        log.info("%s is from other inputs or settings; starting afresh", path)
    except AsrtkError as error:
        log.warning("%s; starting afresh", error)
    return None
