"""asrtk import"""

from pathlib import Path

import click

from asrtk.batch import log
from asrtk.cli.common import PATH, command
from asrtk.formats.companions import Companions
from asrtk.formats.model_file import save_model


@command("import", "SOURCE", "OUT", example="asrtk import sphinx cmusphinx-de/ de.h5")
@click.argument("toolkit", type=click.Choice(["sphinx"]))
@click.option("--lexicon", type=PATH, help="The dictionary. Automatic: one in or beside the folder.")
@click.option("--lm", type=PATH, help="The language model. Automatic: one in or beside the folder.")
def run(toolkit: str, source: Path, out: Path, lexicon: Path | None, lm: Path | None) -> None:
    """Read a Sphinx model."""
    from asrtk.formats.sphinx.importing import import_sphinx

    model = import_sphinx(source, Companions(lexicon, lm))
    save_model(out, model, {"command": "import", "toolkit": toolkit, "source": source.name})
    log.info("wrote %s", out)
