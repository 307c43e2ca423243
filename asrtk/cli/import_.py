"""asrtk import"""

from pathlib import Path
from typing import Any

import click

from asrtk.base.batch import log
from asrtk.cli.common import PATH, audio_options, command
from asrtk.frontend.settings import NORMALISATIONS
from asrtk.workflows.importing import import_files


@command(
    "import",
    "SOURCE",
    "OUT",
    example="asrtk import kaldi exp/tri3 model.h5\nasrtk import kaldi data/test/feats.scp test.h5",
)
@click.argument("toolkit", type=click.Choice(["sphinx", "htk", "kaldi"]))
@click.option("--lexicon", type=PATH, help="The dictionary. Automatic: one in or beside the folder.")
@click.option("--lm", type=PATH, help="The language model. Automatic: one in or beside the folder.")
@click.option("--front-end", type=PATH, help="Kaldi's mfcc.conf, HCopy's configuration, or feat.params.")
@click.option("--sample-rate", type=click.IntRange(1000, 768000), help="HTK: Hz, if SOURCERATE is not set.")
@click.option("--normalisation", type=click.Choice(NORMALISATIONS), help="Whose mean is removed.")
@click.option("--deltas", type=click.IntRange(0, 3), help="Orders of derivatives to add.")
@click.option(
    "--splice", type=click.IntRange(0, 99), nargs=2, help="Kaldi: frames before and after, for LDA."
)
@click.option("--silence", help="The silence phone, if it is not called sil.")
@click.option("--hmm-list", type=PATH, help="HTK: the list of logical names. Automatic: tiedlist.")
@click.option("--utt2spk", type=PATH, help="The speakers of features. Automatic: the one beside them.")
@click.option("--features", is_flag=True, help="Read the features of a folder that also holds a model.")
@audio_options
def run(toolkit: str, source: Path, out: Path, features: bool, **named: Any) -> None:
    """Read a Sphinx, HTK or Kaldi model, or features.

    SOURCE is a model's folder or zip archive; or a feature file, an archive, an scp list or a folder of them.
    """
    model = import_files(toolkit, source, out, features, named)
    if model is None:
        return
    log.info(
        "imported %d phones, %d states, %d Gaussians and %d words",
        len(model.units.phones),
        model.mixtures.state_count,
        sum(map(len, model.mixtures.pools)),
        len(model.lexicon.value.entries),
    )
    if (cepstra := model.front_end.cepstra).unknown:
        flag = "--sample-rate" if cepstra.lacks_only_rate else "--front-end"
        log.info("the model reads imported features; to read audio it needs %s", flag)
