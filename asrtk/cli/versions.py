"""asrtk versions"""

import time
from contextlib import closing
from pathlib import Path

import click

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.cli.common import command
from asrtk.workflows.enrol.adaptation import FILE_NAME
from asrtk.workflows.serve.index import STATE_FOLDER, Index
from asrtk.workflows.serve.versions import Versions


@command("versions", "DIR", example="asrtk versions my-voice/ --restore 2", writes=False)
@click.option(
    "--restore", type=click.IntRange(0), metavar="N", help="Use this version; 0 is the stock model."
)
def run(dir: Path, restore: int | None) -> None:
    """List the versions that `asrtk serve` has learnt in DIR, with their errors, or go back to one.

    A star marks the one in use, which is DIR/adaptation.h5. A running server follows at once.
    """
    if not ((dir / STATE_FOLDER).is_dir() or (dir / FILE_NAME).is_file()):
        cause = "is not a folder of `asrtk serve` or `asrtk enrol`" if dir.exists() else "no such folder"
        raise AsrtkError(f"{dir}: {cause}")
    with closing(Index(dir)) as index:
        versions = Versions(index)
        if restore is not None:
            versions.restore(restore)
            log.info("version %d is in use; the others are kept", restore)
        current = versions.current()
        for version in versions.all():
            made = time.strftime("%Y-%m-%d %H:%M", time.localtime(version.time)) if version.time else ""
            star = "*" if version.number == current else " "
            click.echo(f"{star} {version.number:3}  {made:16}  {version.summary}")
