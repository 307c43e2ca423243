"""asrtk import"""

from importlib import import_module
from pathlib import Path
from typing import Any

import click

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.cli.common import PATH, allow_commands_option, command
from asrtk.frontend.settings import NORMALISATIONS
from asrtk.store.model_file import save_model
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.zipped import unzipped

_FRONT_END = {"front_end", "sample_rate", "normalisation"}
_OPTIONS_OF = {
    ("sphinx", "model"): {"lexicon", "lm"},
    ("htk", "model"): {"lexicon", "lm", "silence", "hmm_list", *_FRONT_END},
    ("kaldi", "model"): {"lexicon", "lm", "silence", "deltas", "splice", *_FRONT_END},
    ("sphinx", "features"): {"utt2spk", "front_end"},
    ("htk", "features"): {"utt2spk", "deltas", *_FRONT_END},
    ("kaldi", "features"): {"utt2spk", "deltas", *_FRONT_END},
}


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
@allow_commands_option
def run(toolkit: str, source: Path, out: Path, features: bool, **named: Any) -> None:
    """Read a Sphinx, HTK or Kaldi model, or features.

    SOURCE is a model's folder or zip archive; or a feature file, an archive, an scp list or a folder of them.
    """
    if not source.exists():
        raise AsrtkError(f"{source}: no such file or folder")
    importing, companions = import_module(f"asrtk.toolkits.{toolkit}.importing"), Companions(**named)
    with unzipped(source) as found:
        kind = "model" if not features and importing.is_model(found) else "features"
        given = {name for name, value in named.items() if value is not None and name != "allow_commands"}
        if unused := sorted(given - _OPTIONS_OF[toolkit, kind]):
            flag = "--" + unused[0].replace("_", "-")
            raise UsageError(f"{flag} does not apply to {source}, which is read as {toolkit} {kind}")
        if kind == "features":
            reader = import_module(f"asrtk.toolkits.{toolkit}.features")
            reader.find_features(found, companions).save(out, companions.utt2spk)
            return
        model = getattr(importing, f"import_{toolkit}")(found, companions)
    save_model(out, model, {"command": "import", "toolkit": toolkit, "source": source.name})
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
