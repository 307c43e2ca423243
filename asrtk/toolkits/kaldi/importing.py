"""A Kaldi GMM system as a model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Lazy, Model, SearchDefaults, digest
from asrtk.acoustic.units import POSITION_SUFFIXES, ContextMap, Units, pad_topologies
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.language.lexicon import Lexicon
from asrtk.toolkits.binary import as_array, damaged, read_bytes
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.continuous import mixtures_of
from asrtk.toolkits.kaldi.front_end import read_aligner_notes, read_front_end
from asrtk.toolkits.kaldi.mdl import KaldiModel, parse_model
from asrtk.toolkits.kaldi.stream import KaldiReader
from asrtk.toolkits.kaldi.tree import Tree, parse_tree

# Kaldi's scripts rescore with weights of 7 to 17; it runs with 15 in our benchmark.
KALDI_SEARCH = SearchDefaults(
    lm_weight=15.0, word_penalty=0.0, silence_penalty=0.0, noise_penalty=40.0, beam=200.0
)
# These go back out with an export.
KEPT_FILES = (
    *("tree", "phones.txt", "final.alimdl", "final.occs", "final.mat", "lda.mat", "meta.json", "mfcc.conf"),
    *("splice_opts", "cmvn_opts", "delta_opts", "words.txt", "lexicon.txt", "lexiconp.txt"),
    *("meta.yaml", "graphemes.txt", "phone_lm.fst", "phone_pdf.counts", "rules.yaml"),
)
_NOISES = ("spn", "nsn", "lau", "noise", "brh", "cgn")  # as Kaldi's recipes name them
_UNKNOWN_SPEECH = "spn"


def is_model(source: Path) -> bool:
    return source.suffix == ".mdl" or any((source / name).exists() for name in ("final.mdl", "tree"))


def import_kaldi(source: Path, companions: Companions = Companions()) -> Model:  # noqa: B008
    """`source` is the folder, or a .mdl file in it."""
    folder, path = (source, source / "final.mdl") if source.is_dir() else (source.parent, source)
    system = parse_model(path, read_bytes(path))
    if missing := [name for name in ("tree", "phones.txt") if not (folder / name).is_file()]:
        raise AsrtkError(f"{folder}: not a complete Kaldi model: it lacks {' and '.join(missing)}")
    files = {name: read_bytes(folder / name) for name in KEPT_FILES if (folder / name).is_file()}
    notes = read_aligner_notes(folder)
    units = _units(folder, system, parse_tree(folder / "tree", files["tree"]), notes, companions)
    frames = _pdf_frames(folder / "final.occs", files.get("final.occs"), len(system.pdfs))
    emission, canonical = mixtures_of(system.pdfs, frames), None
    if "final.alimdl" in files and path.resolve() == (folder / "final.mdl").resolve():
        twin = parse_model(folder / "final.alimdl", files["final.alimdl"])
        if [pdf.means.shape for pdf in twin.pdfs] != [pdf.means.shape for pdf in system.pdfs]:
            raise AsrtkError(f"{folder}: the Gaussians of final.alimdl are not those of final.mdl")
        emission, canonical = mixtures_of(twin.pdfs, frames), emission
    else:
        files.pop("final.alimdl", None)
    front_end, projection = read_front_end(folder, emission.dimension, notes.get("features", {}), companions)
    origin = {
        "toolkit": "kaldi",
        "states": digest([units.states]),
        "head": as_array(system.head),
        "files": {name: as_array(data) for name, data in files.items()},
    }
    model = Model(
        front_end,
        units,
        emission,
        Lazy.of(Lexicon()),
        canonical=canonical,
        projection=projection,
        search=KALDI_SEARCH,
        origin=Lazy.of(origin),
        name=str(source),
    )
    if fault := model.faults():
        raise damaged(path, fault)
    near = [folder]
    if (experiments := folder.resolve().parent).name == "exp":
        near.append(experiments.parent / "data/local/dict")
    return companions.added_to(model, near, ("*lexiconp.txt", "*lexicon.txt", "*.dict"))


def _pdf_frames(path: Path, data: bytes | None, pdfs: int) -> np.ndarray | None:
    if data is None:
        return None
    frames = KaldiReader(path, data).vector().astype(np.float64)
    if len(frames) == pdfs and np.isfinite(frames).all() and frames.min() >= 0:
        return frames
    log.warning("%s: not a count for each of %d pdfs; the weights stand in for it", path, pdfs)
    return None


def _phone_names(path: Path, numbers: list[int]) -> list[str]:
    names: dict[int, str] = {}
    for line_number, line in read_lines(path):
        fields = line.split()
        if len(fields) != 2 or not fields[1].isdecimal() or len(fields[1]) > 9:
            raise AsrtkError(
                f"{path}, line {line_number}: expected a phone and its number, found {line[:80]!r}"
            )
        names[int(fields[1])] = fields[0]
    if lacking := [number for number in numbers if number not in names]:
        raise AsrtkError(
            f"{path}: lacks the model's phone {lacking[0]}, so it is cut off or of another model"
        )
    if len({names[number] for number in numbers}) < len(numbers):
        raise AsrtkError(f"{path}: gives two phones the same name")
    return [names[number] for number in numbers]


def _is_suffixed(path: Path, names: list[str]) -> bool:
    stems = {name[:-2] for name in names if name.endswith(POSITION_SUFFIXES)}
    all_names = set(names)
    whole = {stem for stem in stems if all(stem + suffix in all_names for suffix in POSITION_SUFFIXES)}
    if whole and (partial := sorted(stems - whole - all_names)):
        raise AsrtkError(f"{path}: {partial[0]} lacks some of the word positions _B, _E, _I and _S")
    return bool(whole)


class _UnitMaker:
    """Kaldi has transitions for each phone, state and pdf, so a unit is a phone with its pdfs."""

    def __init__(self, folder: Path, system: KaldiModel, tree: Tree) -> None:
        self.folder, self.system, self.tree = folder, system, tree
        self.numbers = sorted(system.topologies)
        self.states: list[list[int]] = []
        self.matrices: list[np.ndarray] = []

    def units_of(self, index: int) -> np.ndarray:
        """[left, right]"""
        phone = self.numbers[index]
        emitting = self.system.topologies[phone][:-1]
        pdfs = np.stack([self.tree.pdfs(phone, state.pdf_class, self.numbers).ravel() for state in emitting])
        keys = np.zeros(pdfs.shape[1], np.int64)
        for row in pdfs:
            _, first, keys = np.unique(
                keys << 32 | (row & 0xFFFFFFFF), return_index=True, return_inverse=True
            )
        units = len(self.states) + keys.reshape(len(self.numbers), -1)
        for sequence in pdfs[:, first].T.tolist():
            self._add(phone, sequence)
        return units

    def _add(self, phone: int, pdfs: list[int]) -> None:
        matrix = np.zeros((len(pdfs) + 1, len(pdfs) + 1))
        matrix[-1, 0] = 1
        for state, pdf in enumerate(pdfs):
            if (phone, state, pdf) not in self.system.transitions:
                raise AsrtkError(
                    f"{self.folder}: the tree does not belong to the model: they differ on phone {phone}"
                )
            targets = [target for target, _ in self.system.topologies[phone][state].arcs]
            np.add.at(matrix[state], targets, self.system.transitions[phone, state, pdf])
        self.states.append(pdfs)
        self.matrices.append(matrix)


def _units(folder: Path, system: KaldiModel, tree: Tree, notes: dict, companions: Companions) -> Units:
    maker = _UnitMaker(folder, system, tree)
    names = _phone_names(folder / "phones.txt", maker.numbers)
    silence = companions.silence_among(names, folder / "phones.txt", notes.get("optional_silence_phone"))
    # A position is part of a phone's name here, so the first position's rules serve all four.
    contexts = ContextMap.from_function(
        len(names), lambda position, phone: np.zeros(1) if position else maker.units_of(phone)
    )
    transitions, topology = np.unique(pad_topologies(maker.matrices), axis=0, return_inverse=True)
    max_states = transitions.shape[1] - 1
    noises = [phone for phone, name in enumerate(names) if name.lower() in _NOISES and phone != silence]
    unknown = str(notes.get("oov_phone", _UNKNOWN_SPEECH)).lower()
    return Units(
        names,
        [silence],
        replace(contexts, rule=np.tile(contexts.rule[0], (4, 1))),
        transitions,
        topology.ravel().astype(np.int32),
        np.array([pdfs + [-1] * (max_states - len(pdfs)) for pdfs in maker.states], np.int32),
        noises=noises,
        unknown=next((phone for phone in noises if names[phone].lower() == unknown), None),
        suffixed=_is_suffixed(folder / "phones.txt", names),
    )
