"""Models that PocketSphinx loads, and its mllr_matrix."""

import io
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Model, digest
from asrtk.adaptation.steps import (
    Chain,
    FeatureTransform,
    MeanTransform,
    TreeShifts,
    WeightUpdate,
    compose,
    moving_steps,
)
from asrtk.base import kinds
from asrtk.base.atomic import atomic_text
from asrtk.base.errors import AsrtkError
from asrtk.language.arpa import write_arpa
from asrtk.language.compiling import ngrams_of
from asrtk.language.lexicon_file import write_lexicon
from asrtk.toolkits.folders import Files, origin_of, write_folder
from asrtk.toolkits.sphinx.arrays import array_bytes, gaussians_bytes, sendump_bytes

DICTIONARY, LANGUAGE_MODEL = "words.dict", "words.lm"
FORMAT_FILES = frozenset(
    {"feat.params", "mdef", "means", "variances", "transition_matrices", "sendump", "mixture_weights"}
    | {"noisedict", "feature_transform", "README", DICTIONARY, LANGUAGE_MODEL}
)
_STEP_NAMES = {
    TreeShifts: "MAP or SMAP shifts",
    WeightUpdate: "new mixture weights",
    FeatureTransform: "a constrained transform",
}


def _origin(model: Model) -> dict:
    if origin := origin_of(model, "sphinx"):
        return origin
    if model.front_end.cepstra.style != "sphinx":
        raise AsrtkError(
            f"{model.name} has the {model.front_end.cepstra.style} front end, whose features Sphinx cannot "
            "compute. Only a model that was imported from Sphinx, such as en-us, can be exported to it"
        )
    raise AsrtkError(f"{model.name} was not imported from Sphinx, so it has no mdef that Sphinx could read")


class SphinxExporter:
    file_names = FORMAT_FILES

    def __init__(self, model: Model) -> None:
        self._origin = _origin(model)
        self._original = {name: data.tobytes() for name, data in self._origin["files"].items()}
        # Sphinx refuses fillers in the main dictionary; noisedict has them.
        lexicon, units = model.lexicon.value, model.units
        fillers = {units.phones[phone] for phone in (*units.silences, *units.noises)}
        spoken = {
            word: variants
            for word, variants in lexicon.entries.items()
            if not all(map(fillers.issuperset, variants))
        }
        if spoken:
            write_lexicon(text := io.StringIO(), type(lexicon)(spoken), sphinx=True)
            self._original[DICTIONARY] = text.getvalue().encode()

    def files(self, model: Model, speaker: str = "") -> Files:
        origin, files, mixtures = self._origin, dict(self._original), model.mixtures
        shape = (len(mixtures.codebook_start) - 1, int(mixtures.codebook_start[1]), -1)
        if np.ptp(np.diff(mixtures.codebook_start)):
            raise AsrtkError(f"{model.name} has codebooks of different sizes, which Sphinx does not allow")
        scale, bias = np.ones(mixtures.dimension), np.zeros(mixtures.dimension)
        if model.transform is not None:
            # Sphinx's transform has no bias, so the Gaussians take that, and a diagonal matrix too.
            matrix, bias = model.transform[:, :-1], model.transform[:, -1]
            if np.array_equal(matrix, np.diag(np.diag(matrix))):
                scale = np.diag(matrix)
            else:
                files |= self._transform_files(model, matrix)
        streams = list(zip(mixtures.pools, mixtures.columns, strict=True))
        means = [(pool.means - bias[columns]) / scale[columns] for pool, columns in streams]
        variances = [pool.variances / scale[columns] ** 2 for pool, columns in streams]
        files["means"] = gaussians_bytes([stream.reshape(shape) for stream in means])
        if digest(variances) != origin["variances"]:
            files["variances"] = gaussians_bytes([stream.reshape(shape) for stream in variances])
        if digest([model.units.transitions]) != origin["transitions"]:
            files["transition_matrices"] = array_bytes(model.units.transitions[:, :-1])
        if digest(mixtures.weights) != origin["weights"]:
            weights = np.stack([flat.reshape(-1, shape[1]) for flat in mixtures.weights], axis=1)
            for stale in ("sendump", "mixture_weights"):
                files.pop(stale, None)
            encode = sendump_bytes if origin["weights_file"] == "sendump" else array_bytes
            files[origin["weights_file"]] = encode(weights)
        return files

    def _transform_files(self, model: Model, matrix: np.ndarray) -> Files:
        if (streams := len(model.mixtures.pools)) > 1:
            raise AsrtkError(
                f"{model.name} has {streams} streams, and PocketSphinx loads a feature transform only with "
                "one. Adapt without `constrained=`, or with `constrained=` `form=diagonal`"
            )
        picked = self._origin["picked"]
        if model.projection is not None:
            matrix = matrix @ model.projection.matrix[:, :-1] @ picked.T
        # The matrix now does the choosing of columns, so the settings that did it go.
        fields = [
            field
            for line in self._original["feat.params"].decode("utf-8-sig", "replace").splitlines()
            for field in line.partition("#")[0].split()
        ]
        settings = dict(zip(fields[::2], fields[1::2], strict=False))
        settings.pop("-ldadim", None)
        settings.pop("-svspec", None)
        text = "".join(f"{name} {value}\n" for name, value in settings.items())
        return {"feature_transform": array_bytes(matrix[None]), "feat.params": text.encode()}


def language_model_file(model: Model) -> Files:
    """PocketSphinx hears only the words that its language model has."""
    assert model.language_model is not None
    write_arpa(text := io.StringIO(), ngrams_of(model.language_model.value))
    return {LANGUAGE_MODEL: text.getvalue().encode()}


def export_sphinx(model: Model, folder: Path | str) -> None:
    """Write a folder for PocketSphinx's `hmm` setting. `apply_chain` gives an adapted model."""
    write_folder(Path(folder), SphinxExporter(model).files(model), FORMAT_FILES)


def write_mllr_matrix(path: Path, model: Model, chain: Chain) -> None:
    """PocketSphinx applies one transform a stream, to the means of every codebook."""
    _origin(model)
    matrices = [np.eye(pool.dimension, pool.dimension + 1) for pool in model.mixtures.pools]
    scales = [np.ones(pool.dimension) for pool in model.mixtures.pools]
    for step in moving_steps(chain):
        if not isinstance(step, MeanTransform):
            raise _does_not_fit(path, _STEP_NAMES[type(step)])
        used = np.unique(step.classes)
        if len(used) > 1:
            raise _does_not_fit(path, f"{len(used)} regression classes")
        matrices[step.stream] = compose(step.matrices[used[0]].astype(np.float64), matrices[step.stream])
        scales[step.stream] = scales[step.stream] * step.variance_scales[used[0]]
    with atomic_text(path, kinds.TEXT) as out:
        out.write(f"1\n{len(matrices)}\n")
        for matrix, scale in zip(matrices, scales, strict=True):
            out.write(f"{len(matrix)}\n")
            np.savetxt(out, np.vstack([matrix[:, :-1], matrix[:, -1], scale]), "%.9g")


def _does_not_fit(path: Path, what: str) -> AsrtkError:
    return AsrtkError(
        f"{path}: an mllr_matrix holds one transform of the means for each stream, but this adaptation has "
        f"{what}. Export a model folder instead"
    )
