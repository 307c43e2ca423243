"""An HTK model as one of ours."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Lazy, Model, SearchDefaults, digest
from asrtk.acoustic.units import Units, pad_topologies
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_byte_blocks, read_lines
from asrtk.frontend.dynamics import Projection
from asrtk.language.lexicon import Lexicon
from asrtk.language.lexicon_file import output_symbols
from asrtk.language.notation import htk_name
from asrtk.toolkits.binary import as_array, damaged, read_bytes
from asrtk.toolkits.companions import Companions, find_one
from asrtk.toolkits.continuous import mixtures_of
from asrtk.toolkits.htk.config import config_lines, front_end_of, read_config
from asrtk.toolkits.htk.mmf import HmmSet, read_mmfs
from asrtk.toolkits.htk.names import LogicalNames, read_hmm_list

HTK_SEARCH = SearchDefaults(
    lm_weight=14.0, word_penalty=10.0, silence_penalty=0.0, noise_penalty=40.0, beam=250.0
)
_DEFINITIONS = ("hmmdefs", "MMF", "MODELS", "models", "newMacros")
_LISTS = ("tiedlist", "hmmlist")
_CONFIGS = ("*config", "config.*", "config_*", "*.conf", "*.cfg")
_DICTIONARIES = ("dict", "*.dict", "*.dic")
_SHORT_PAUSE = "sp"


def _definitions(source: Path) -> Path | None:
    if source.is_dir():
        named = next((source / name for name in _DEFINITIONS if (source / name).is_file()), None)
        return named or find_one([source], ["*.mmf"], "its path as SOURCE")
    head = (
        next(read_byte_blocks(source), b"")[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    )
    return (
        source
        if head[:2] in (b"~o", b"~h", b"~s", b"~t", b"~v", b"~j") or head[:10].upper() == b"<BEGINHMM>"
        else None
    )


def is_model(source: Path) -> bool:
    return _definitions(source) is not None or (source / "macros").exists()


def import_htk(source: Path, companions: Companions = Companions()) -> Model:  # noqa: B008
    """`source` is an MMF, or the folder of one."""
    if (path := _definitions(source)) is None:
        raise AsrtkError(f"{source}: not a complete HTK model: it lacks hmmdefs or a .mmf file")
    folder = path.parent
    hmms = read_mmfs(
        [*(macros for macros in [folder / "macros"] if macros.is_file() and macros != path), path]
    )
    if not hmms.hmms or hmms.kind is None:
        raise AsrtkError(
            f"{path}: " + ("states no parameter kind" if hmms.hmms else "defines no HMM; is it cut off?")
        )
    near = [folder, folder.resolve().parent] if folder.resolve().name.startswith("hmm") else [folder]
    lists = [place / name for place in near for name in _LISTS]
    hmm_list = companions.hmm_list or next(filter(Path.is_file, lists), None)
    units = _units(path, hmms, hmm_list, companions)
    configs = [companions.front_end] if companions.front_end else _configs(near)
    width = hmms.dimension if hmms.input_transform is None else hmms.input_transform.shape[1]
    # HTK transforms first, and then drops the energy.
    drops_after = (
        hmms.input_transform is not None
        and len(hmms.input_transform) > hmms.dimension
        and "N" in hmms.kind.flags
    )
    statics = hmms.kind.statics_in(width - drops_after, path)
    front_end = front_end_of(read_config(configs), hmms.kind, statics, companions.sample_rate)
    picked = np.delete(np.eye(front_end.dimension), [statics - 1] if "N" in hmms.kind.flags else [], axis=0)
    if hmms.input_transform is None:
        matrix = picked
    else:
        matrix = (
            np.delete(hmms.input_transform, statics - 1, axis=0)
            if drops_after
            else hmms.input_transform @ picked
        )
    dictionary = companions.lexicon or find_one(near, _DICTIONARIES, "`lexicon=`", without="noise")
    origin = {
        "toolkit": "htk",
        "states": digest([units.states]),
        "kind": str(hmms.kind),
        "hmms": list(hmms.hmms),
        "state_names": hmms.state_names,
        "matrix_names": hmms.matrix_names,
        "input_transform": hmms.input_transform,
        "list": as_array(read_bytes(hmm_list)) if hmm_list else None,
        "configs": {config.name: as_array(_whole_config(config)) for config in configs},
        "outputs": output_symbols(dictionary) if dictionary else {},
    }
    model = Model(
        replace(front_end, normalisation=companions.normalisation or front_end.normalisation),
        units,
        mixtures_of(hmms.states, _state_frames(folder / "stats", hmms), hmms.variance_floor),
        Lazy.of(Lexicon()),
        projection=None if np.array_equal(matrix, np.eye(front_end.dimension)) else Projection.linear(matrix),
        search=HTK_SEARCH,
        origin=Lazy.of(origin),
        name=str(source),
    )
    if fault := model.faults():
        raise damaged(path, fault)
    return companions.added_to(model, near, _DICTIONARIES)


def _whole_config(path: Path) -> bytes:
    """An export must not depend on the files that this one includes."""
    lines = list(config_lines(path))
    if all(source == path for source, _, _ in lines):
        return read_bytes(path)
    return "".join(f"{line}\n" for _, _, line in lines).encode()


def _configs(folders: list[Path]) -> list[Path]:
    for folder in folders:
        matches = {
            path
            for pattern in _CONFIGS
            for path in folder.glob(pattern)
            if path.is_file() and path.name[0] != "."
        }
        if configs := sorted(path for path in matches if path.suffix not in (".toml", ".json")):
            included = {
                source.resolve() for path in configs for source, _, _ in config_lines(path) if source != path
            }
            configs = [path for path in configs if path.resolve() not in included]
            log.info("front end: %s", ", ".join(map(str, configs)))
            return configs
    return []


def _state_frames(path: Path, hmms: HmmSet) -> np.ndarray | None:
    """From the file that HERest -s writes: a number, the name, its examples, and each state's frames."""
    if not path.is_file():
        return None
    frames = np.zeros(len(hmms.states))
    try:
        for _, line in read_lines(path):
            _, name, _, *counts = line.split()
            frames[hmms.hmms[htk_name(name)].states] = [float(count) for count in counts]
        if np.isfinite(frames).all() and frames.min() >= 0 and frames.any():
            return frames
    except (ValueError, KeyError):
        pass
    log.warning("%s: not the counts of this model's states; the weights stand in for them", path)
    return None


def _units(path: Path, hmms: HmmSet, hmm_list: Path | None, companions: Companions) -> Units:
    physical = {name: number for number, name in enumerate(hmms.hmms)}
    names = LogicalNames(read_hmm_list(hmm_list, physical) if hmm_list else physical, hmm_list or path)
    if names.neighbours and hmm_list is None:
        log.warning("%s: found no tiedlist, so only its own names count; `hmm_list=` names one", path)
    silence = companions.silence_among(names.phones, path)
    crosses_words = names.phones[silence] in names.neighbours
    if names.neighbours:
        log.info("contexts %s", "cross words" if crosses_words else "stay within words")
    pauses = [phone for phone, name in enumerate(names.phones) if name == _SHORT_PAUSE and phone != silence]
    # Our entry is the last row, and our exit the last column.
    transitions = pad_topologies([np.roll(matrix[:-1, 1:], -1, axis=0) for matrix in hmms.matrices])
    max_states = transitions.shape[1] - 1
    return Units(
        names.phones,
        [silence, *pauses],
        names.contexts(crosses_words),
        transitions,
        np.array([hmm.transitions for hmm in hmms.hmms.values()], np.int32),
        np.array(
            [hmm.states + [-1] * (max_states - len(hmm.states)) for hmm in hmms.hmms.values()], np.int32
        ),
    )
