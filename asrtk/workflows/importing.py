"""Reading another toolkit's model or features."""

from importlib import import_module
from pathlib import Path
from typing import Any

from asrtk.acoustic.model import Model
from asrtk.base.errors import AsrtkError, UsageError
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


def import_files(
    toolkit: str, source: Path, out: Path, features: bool, named: dict[str, Any]
) -> Model | None:
    """`named` holds the fields of `Companions`. Returns the model, if it was one."""
    if not source.exists():
        raise AsrtkError(f"{source}: no such file or folder")
    importing, companions = import_module(f"asrtk.toolkits.{toolkit}.importing"), Companions(**named)
    with unzipped(source) as found:
        kind = "model" if not features and importing.is_model(found) else "features"
        given = {name for name, value in named.items() if value is not None and name != "allow_commands"}
        if unused := sorted(given - _OPTIONS_OF[toolkit, kind]):
            flag = f"`{unused[0]}=`"
            raise UsageError(f"{flag} does not apply to {source}, which is read as {toolkit} {kind}")
        if kind == "features":
            reader = import_module(f"asrtk.toolkits.{toolkit}.features")
            reader.find_features(found, companions).save(out, companions.utt2spk)
            return None
        model = getattr(importing, f"import_{toolkit}")(found, companions)
    save_model(out, model, {"command": "import", "toolkit": toolkit, "source": source.name})
    return model
