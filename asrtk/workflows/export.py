"""Writing a model, transforms or features for another toolkit."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

from asrtk.base.errors import AsrtkError, UsageError
from asrtk.engines.opening import is_model_name, open_engine, open_model
from asrtk.engines.requests import HMM_TOOLKITS, Export, Vocabulary
from asrtk.store.features import StoredCorpus
from asrtk.store.hdf5 import Reader, is_hdf5
from asrtk.store.speaker_files import AdaptationFile
from asrtk.toolkits.exporting import export_transforms


def export(
    file: Path,
    request: Export,
    adaptation: Path | None = None,
    like: Path | None = None,
    vocabulary: Vocabulary = Vocabulary(),
) -> None:
    """What is exported depends on what `file` holds."""
    is_data = (
        request.toolkit == "kaldi"
        and file.is_dir()
        and not is_model_name(file)
        and not (file / "final.mdl").exists()
        and adaptation is None
    )
    kind = Reader(file, None, {}).kind if is_hdf5(file) else "data" if is_data else "model"
    if request.toolkit == "sphinx" and request.out.name == "mllr_matrix":
        request = replace(request, mllr_matrix=True)
    _refuse_wrong_call(file, kind, request, adaptation, like)
    if (vocabulary.words or vocabulary.writing) and kind != "model":
        raise UsageError(f"`words=` and `text=` apply to a model, and {file} is not one")
    if kind == "data":
        from asrtk.corpus.datadir import read_data
        from asrtk.toolkits.kaldi.data import export_data

        export_data(read_data(file), request.out)
    elif kind == "features":
        write = import_module(f"asrtk.toolkits.{request.toolkit}.features").export_features
        write(StoredCorpus(file), request.out, *([open_model(like)] if like else []))
    elif kind == "adaptation" and request.is_archive:
        export_transforms(AdaptationFile(file), request.speaker, request.out, None)
    elif kind == "adaptation":
        raise AsrtkError(f"{file}: holds an adaptation. Give its model as FILE, and this with `adaptation=`")
    else:
        engine = open_engine(file, vocabulary, adaptation=adaptation)
        engine.export(request, AdaptationFile(adaptation, engine) if adaptation else None)


def apply_adaptation(
    model: Path, adaptation: Path, out: Path, speaker: str | None, settings: dict
) -> tuple[str, int]:
    """Write one speaker's adapted model. Returns the speaker, and the number of steps."""
    engine = open_engine(model, adaptation=adaptation)
    file = AdaptationFile(adaptation, engine)
    chain = file[name := file.chosen(speaker)]
    engine.save_adapted(chain, out, settings)
    return name, len(chain)


def _refuse_wrong_call(
    file: Path, kind: str, request: Export, adaptation: Path | None, like: Path | None
) -> None:
    toolkit, speaker, all_speakers = request.toolkit, request.speaker, request.all_speakers
    wrong_calls = {
        "`speaker=` and `all_speakers=` exclude each other": speaker is not None and all_speakers,
        "`speaker=` and `all_speakers=` need `adaptation=`": (speaker is not None or all_speakers)
        and not adaptation
        and kind != "adaptation",
        f"`adaptation=` applies to a model, and {file} is not one": adaptation and kind != "model",
        "an mllr_matrix is Sphinx's, and holds one speaker's adaptation of a model": request.mllr_matrix
        and (toolkit != "sphinx" or all_speakers or not adaptation),
        f"{toolkit} takes a model, not features": kind == "features" and toolkit not in HMM_TOOLKITS,
        "`like=` applies to features for Kaldi or HTK": like and (kind != "features" or toolkit == "sphinx"),
        "an archive of transforms needs `adaptation=`; a model goes to a folder": request.is_archive
        and kind == "model"
        and not adaptation,
    }
    if message := next((message for message, applies in wrong_calls.items() if applies), None):
        raise UsageError(message)
