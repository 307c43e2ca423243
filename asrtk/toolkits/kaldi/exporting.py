"""Models and fMLLR transforms for Kaldi."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adaptation.steps import Chain, FeatureTransform, compose
from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError
from asrtk.toolkits.continuous import require_continuous, states_of
from asrtk.toolkits.folders import Files, origin_of, write_folder
from asrtk.toolkits.kaldi.describing import describe_units
from asrtk.toolkits.kaldi.importing import KEPT_FILES
from asrtk.toolkits.kaldi.mdl import model_bytes

TRANSFORMS = "trans.ark"
_ONE_JOB = {"num_jobs": b"1\n"}
_PHONE_LISTS = ("silence_phones.txt", "nonsilence_phones.txt", "optional_silence.txt")


def _dictionary_files(model: Model) -> Files:
    """What prepare_lang.sh reads. It needs a word for what is unknown."""
    units, entries = model.units, model.lexicon.value.entries
    if not entries:
        return {}
    non_speech = [units.lexicon_phones[phone] for phone in (*units.silences, *units.noises)]
    spoken = [phone for phone in dict.fromkeys(units.lexicon_phones) if phone not in non_speech]
    unknown = {"<UNK>": [(units.lexicon_phones[units.unknown or units.silences[0]],)]}
    lexicon = [
        " ".join([word, *phones]) for word, variants in {**unknown, **entries}.items() for phones in variants
    ]
    lists = dict(zip(_PHONE_LISTS, (non_speech, spoken, non_speech[:1]), strict=True)) | {
        "lexicon.txt": lexicon
    }
    return {name: "".join(f"{line}\n" for line in lines).encode() for name, lines in lists.items()}


def transform_files(matrices: Mapping[str, np.ndarray]) -> Files:
    """Also under the name by which Kaldi's scripts find the transforms of one job."""
    return dict.fromkeys((TRANSFORMS, "trans.1"), archive_bytes(matrices))


class KaldiExporter:
    file_names = frozenset(
        {*KEPT_FILES, *_PHONE_LISTS, *_ONE_JOB, "final.mdl", TRANSFORMS, "trans.1", "extra_questions.txt"}
    )

    def __init__(self, model: Model) -> None:
        if origin := origin_of(model, "kaldi"):
            self._head = origin["head"].tobytes()
            self._fixed = {name: data.tobytes() for name, data in origin["files"].items()}
            return
        require_continuous(model.mixtures, model.name, "Kaldi")
        self._head, self._fixed = describe_units(model)
        # Kaldi's scripts then take the exported frames as they are.
        self._fixed |= {"cmvn_opts": b"--norm-means=false\n", "delta_opts": b"--delta-order=0\n"}
        self._fixed |= _dictionary_files(model)
        if model.canonical is not None:
            self._fixed["final.alimdl"] = model_bytes(self._head, states_of(model.mixtures))
        log.info(
            "Kaldi needs this model's own features: `asrtk export kaldi FEATS OUT --like %s`", model.name
        )

    def files(self, model: Model, speaker: str = "speaker") -> Files:
        require_continuous(model.mixtures, model.name, "Kaldi")
        files = (
            self._fixed
            | _ONE_JOB
            | {"final.mdl": model_bytes(self._head, states_of(model.canonical or model.mixtures))}
        )
        if model.transform is not None:
            files |= transform_files({speaker: model.transform})
        elif model.canonical is None:
            files.pop("final.alimdl", None)  # its adapted Gaussians are now final.mdl, for plain features
        return files


def export_kaldi(model: Model, folder: Path | str, speaker: str = "speaker") -> None:
    """`speaker` is the key of the model's constrained transform, if it has one."""
    write_folder(Path(folder), KaldiExporter(model).files(model, speaker), KaldiExporter.file_names)


def archive_bytes(matrices: Mapping[str, np.ndarray]) -> bytes:
    from kaldiio import save_ark

    save_ark(out := io.BytesIO(), {key: matrices[key].astype(np.float32) for key in sorted(matrices)})
    return out.getvalue()


def moves_only_features(chain: Chain) -> bool:
    return all(isinstance(step, FeatureTransform) for step in chain)


def transforms_of(
    source: object, chains: Mapping[str, Chain], start: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Each speaker's constrained transform, after the model's own `start`. Kaldi needs one for everybody."""
    transforms: dict[str, np.ndarray | None] = dict.fromkeys(chains, start)
    for speaker, chain in chains.items():
        moving = [step for step in chain if isinstance(step, FeatureTransform)]
        if not moves_only_features(chain[: len(moving)]):
            raise AsrtkError(
                f"{source}: {speaker}'s transform was estimated on adapted Gaussians and needs them. "
                "Export a model folder, with `speaker=` or `all_speakers=`"
            )
        for step in moving:
            transforms[speaker] = compose(step.matrix, transforms[speaker])
    shapes = {matrix.shape for matrix in transforms.values() if matrix is not None}
    if not shapes:
        raise AsrtkError(
            f"{source}: holds no constrained transform. Make them with `asrtk adapt-mllr --constrained`, "
            "or export a model folder"
        )
    if with_other_steps := [speaker for speaker, chain in chains.items() if not moves_only_features(chain)]:
        log.warning("the archive leaves out the changes to the Gaussians of %s", sample_of(with_other_steps))
    identity = np.eye(*shapes.pop())
    return {speaker: identity if matrix is None else matrix for speaker, matrix in transforms.items()}
