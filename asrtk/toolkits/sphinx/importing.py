"""A Sphinx model folder as a model."""

from pathlib import Path

import numpy as np

from asrtk.acoustic.mixtures import GaussianPool, Mixtures
from asrtk.acoustic.model import Lazy, Model, SearchDefaults, digest
from asrtk.acoustic.units import Units
from asrtk.base.arrays import within
from asrtk.base.errors import AsrtkError
from asrtk.language.lexicon import Lexicon
from asrtk.language.lexicon_file import read_lexicon
from asrtk.language.spelling import SENTENCE_MARKS
from asrtk.toolkits.binary import as_array, damaged, read_bytes
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.continuous import DEFAULT_STATE_FRAMES
from asrtk.toolkits.sphinx.arrays import parse_array, parse_gaussians, parse_sendump
from asrtk.toolkits.sphinx.mdef import SILENCE, Definition, read_definition
from asrtk.toolkits.sphinx.parameters import Parameters, read_parameters

# Sphinx's own weights are for its own score scale and pruning. These were chosen on training speakers.
SPHINX_SEARCH = SearchDefaults(
    lm_weight=14.0, word_penalty=20.0, silence_penalty=0.0, noise_penalty=60.0, beam=150.0
)
_REQUIRED = ("feat.params", "mdef", "means", "variances", "transition_matrices")
MODEL_FILES = (*_REQUIRED, "sendump", "mixture_weights", "noisedict", "feature_transform", "README")
_UNKNOWN_SPEECH = "+SPN+"


def model_folder(source: Path) -> Path:
    """Models are often shipped in a folder with their dictionary, the acoustic files one level down."""
    if not any((source / name).exists() for name in _REQUIRED):
        below = sorted(source.glob("*/mdef"))
        if len(below) == 1:
            return below[0].parent
    return source


def is_model(source: Path) -> bool:
    return any((model_folder(source) / name).exists() for name in _REQUIRED[1:])


def import_sphinx(source: Path, companions: Companions = Companions()) -> Model:  # noqa: B008
    folder = model_folder(source)
    if missing := [name for name in _REQUIRED if not (folder / name).is_file()]:
        raise AsrtkError(f"{folder}: not a complete Sphinx model: it lacks {', '.join(missing)}")
    if (folder / "senmgau").exists():
        raise AsrtkError(f"{folder / 'senmgau'}: a map of its own from senones to codebooks is not supported")
    files = {name: read_bytes(folder / name) for name in MODEL_FILES if (folder / name).is_file()}
    parameters = read_parameters(folder / "feat.params")
    definition = read_definition(folder / "mdef", files["mdef"])
    counts = parse_array(folder / "transition_matrices", files["transition_matrices"])
    transitions = _transitions(folder, counts, definition, parameters.transition_floor)
    mixtures, weights_file = _mixtures(folder, files, definition, parameters, counts)
    transform = None
    if "feature_transform" in files:
        transform = parse_array(folder / "feature_transform", files["feature_transform"])[0]
    projection, widths = parameters.projection(transform)
    if widths != (pool_widths := [pool.dimension for pool in mixtures.pools]):
        raise AsrtkError(
            f"{parameters.path} makes streams of {widths} values, but {folder / 'means'} has {pool_widths}; "
            "is a feature_transform or -svspec missing?"
        )
    units = _units(definition, transitions)
    origin = parameters.stored_form() | {
        "toolkit": "sphinx",
        "files": {name: as_array(data) for name, data in files.items() if name != "means"},
        "weights_file": weights_file,
        "states": digest([units.states]),
        "weights": digest(mixtures.weights),
        "transitions": digest([transitions]),
        "variances": digest(pool.variances for pool in mixtures.pools),
    }
    model = Model(
        parameters.front_end,
        units,
        mixtures,
        Lazy.of(_noise_words(folder / "noisedict", units)),
        projection=projection,
        search=SPHINX_SEARCH,
        origin=Lazy.of(origin),
        name=str(source),
    )
    if fault := model.faults():
        raise damaged(folder, fault)
    near = [folder, folder.resolve().parent]
    if near[1].name == "model_parameters":  # SphinxTrain's layout
        near.append(near[1].parent / "etc")
    return companions.added_to(model, near, ("*.dict", "*.dic"))


def _noise_words(path: Path, units: Units) -> Lexicon:
    if not path.is_file() or not path.stat().st_size:
        return Lexicon()
    entries = read_lexicon(path).fitted_to(units.phones).entries
    return Lexicon({word: variants for word, variants in entries.items() if word not in SENTENCE_MARKS})


def _normalised(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(axis=-1, keepdims=True, dtype=np.float64), 1e-30)


def _transitions(folder: Path, counts: np.ndarray, definition: Definition, floor: float) -> np.ndarray:
    states = definition.senones.shape[1]
    if counts.shape[1:] != (states, states + 1) or not within(definition.matrices, len(counts)):
        raise AsrtkError(
            f"{folder}: transition_matrices, of shape {counts.shape}, does not belong to its mdef"
        )
    if (counts < 0).any():
        raise damaged(folder / "transition_matrices", "a negative probability")
    shares = _normalised(counts)
    transitions = np.zeros((len(counts), states + 1, states + 1))
    transitions[:, :-1] = _normalised(np.where(shares > 0, np.maximum(shares, floor), 0))
    transitions[:, -1, 0] = 1
    return transitions


def _units(definition: Definition, transitions: np.ndarray) -> Units:
    rows = np.column_stack([definition.matrices, definition.senones])
    distinct, unit_of_row = np.unique(rows, axis=0, return_inverse=True)
    phones, silence = definition.phones, definition.phones.index(SILENCE)
    return Units(
        phones,
        [silence],
        definition.contexts(unit_of_row.ravel()),
        transitions,
        distinct[:, 0].copy(),
        distinct[:, 1:].copy(),
        noises=[phone for phone in np.flatnonzero(definition.is_filler).tolist() if phone != silence],
        unknown=phones.index(_UNKNOWN_SPEECH) if _UNKNOWN_SPEECH in phones else None,
    )


def _senone_frames(definition: Definition, weight_counts: np.ndarray | None, moves: np.ndarray) -> np.ndarray:
    """SphinxTrain leaves counts in the weights and the transitions, unless they were normalised later."""
    if weight_counts is not None and weight_counts[:, 0].sum(axis=1).max() > 2:
        return weight_counts[:, 0].sum(axis=1, dtype=np.float64)
    if moves.sum(axis=2).max() <= 2:
        return np.full(definition.senone_count, DEFAULT_STATE_FRAMES)
    phones = definition.senone_phones
    phone_frames = moves.sum(axis=(1, 2), dtype=np.float64)[definition.matrices[phones]]
    return phone_frames / np.bincount(phones)[phones]


def _stored_weights(
    folder: Path, files: dict[str, bytes], shape: tuple[int, int, int], is_tied: bool, floor: float
) -> tuple[np.ndarray, np.ndarray | None, str]:
    """The weights, any counts, and the file that PocketSphinx would take the weights from."""
    counts = None
    if "mixture_weights" in files:
        counts = parse_array(folder / "mixture_weights", files["mixture_weights"])
        if counts.shape != shape or (counts < 0).any():
            raise AsrtkError(
                f"{folder / 'mixture_weights'}: expected weights of shape {shape} and none negative, as the "
                f"mdef and the means have it; found {counts.shape}"
            )
    if "sendump" in files and (is_tied or counts is None):
        return _normalised(parse_sendump(folder / "sendump", files["sendump"], shape)), counts, "sendump"
    if counts is None:
        raise AsrtkError(f"{folder}: not a complete Sphinx model: it lacks mixture_weights or sendump")
    return _normalised(np.maximum(_normalised(counts), max(floor, 1e-30))), counts, "mixture_weights"


def _mixtures(
    folder: Path, files: dict[str, bytes], definition: Definition, parameters: Parameters, moves: np.ndarray
) -> tuple[Mixtures, str]:
    means, variances = (parse_gaussians(folder / name, files[name]) for name in ("means", "variances"))
    if [stream.shape for stream in means] != [stream.shape for stream in variances]:
        raise AsrtkError(f"{folder}: means and variances differ in size, so they are of different models")
    (codebooks, size, _), senones = means[0].shape, definition.senone_count
    if codebooks not in (1, len(definition.phones), senones):
        raise AsrtkError(
            f"{folder}: means has {codebooks} codebooks, but its mdef needs 1, {len(definition.phones)} "
            f"(one a phone) or {senones} (one a senone)"
        )
    shape, is_tied = (senones, len(means), size), codebooks != senones
    weights, counts, weights_file = _stored_weights(folder, files, shape, is_tied, parameters.weight_floor)
    if codebooks == len(definition.phones):
        state_codebook = definition.senone_phones
    else:
        state_codebook = np.arange(senones, dtype=np.int32) % codebooks
    frames, floor, pools = _senone_frames(definition, counts, moves), parameters.variance_floor, []
    for stream, (mean, variance) in enumerate(zip(means, variances, strict=True)):
        occupancy = np.zeros((codebooks, size))
        np.add.at(occupancy, state_codebook, weights[:, stream] * frames[:, None])
        mean, variance = (
            array.reshape(codebooks * size, -1).astype(np.float64) for array in (mean, variance)
        )
        frozen = variance.min(axis=1) <= floor * 1.001
        pools.append(
            GaussianPool(
                mean, np.maximum(variance, floor), occupancy.ravel(), frozen if frozen.any() else None
            )
        )
    flat = [weights[:, stream].astype(np.float32).ravel() for stream in range(len(pools))]
    return Mixtures(
        pools, flat, np.arange(codebooks + 1, dtype=np.int32) * size, state_codebook
    ), weights_file
