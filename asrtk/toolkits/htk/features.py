"""HTK's feature files, plain or compressed."""

import functools
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.signatures import describe_binary
from asrtk.frontend.dynamics import finish, mean_statistics, with_derivatives
from asrtk.frontend.settings import FrontEnd
from asrtk.store.features import StoredCorpus
from asrtk.toolkits.binary import Cursor, read_bytes
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.folders import origin_of
from asrtk.toolkits.foreign_features import (
    ForeignFeatures,
    feature_files,
    outgoing_frames,
    write_feature_files,
)
from asrtk.toolkits.htk.config import TICKS_PER_MILLISECOND, TRANSFORMS, front_end_of, read_config
from asrtk.toolkits.htk.kinds import Kind

SUFFIXES = (".mfc", ".mfcc", ".fea", ".htk", ".plp", ".fbk", ".fbank")
_HEADER = "iihH"  # frames, period, bytes a frame, kind
_CRC_MODULUS = 36897


@dataclass(frozen=True)
class FeatureFile:
    kind: Kind  # without the flags for storage
    period: int  # in units of 100 ns
    frames: np.ndarray


def _crc(words: np.ndarray) -> int:
    """The 16-bit words as one large number, modulo a constant."""
    return int.from_bytes(words.astype(">u2").tobytes(), "big") % _CRC_MODULUS


def parse_features(path: Path, data: bytes) -> FeatureFile:
    header = Cursor(path, data).take(struct.calcsize(">" + _HEADER))
    for order in "><":  # NATURALWRITEORDER gives the second
        count, period, size, code = struct.unpack(order + _HEADER, header)
        if (
            (kind := Kind.from_code(code))
            and count >= 0
            and 0 < period <= 10**7
            and size > 0
            and size % 2 == 0
        ):
            break
    else:
        raise AsrtkError(
            f"{path}: not HTK features, but {describe_binary(data[:64]) or 'another kind of file'}"
        )
    plain = Kind(kind.base, kind.flags - set("CK"))
    width = size // (2 if "C" in kind.flags else 4)
    plain.statics_in(width, path)
    file = Cursor(path, data[len(header) :], order)
    with np.errstate(all="ignore"):
        if "C" in kind.flags:
            scale, offset = file.array("f4", width), file.array("f4", width)
            frames = (file.array("i2", (count - 4) * width).reshape(-1, width) + offset) / scale
        else:
            frames = file.array("f4", count * width).reshape(-1, width)
    if (
        "K" in kind.flags
        and _crc(np.frombuffer(file.data[: file.offset], order + "u2")) != file.array("u2", 1)[0]
    ):
        raise file.damaged("wrong checksum")
    if file.left:
        raise file.damaged(f"{file.left} bytes more than its header counts")
    return FeatureFile(plain, period, frames.astype(np.float32))


def features_bytes(file: FeatureFile) -> bytes:
    count, width = file.frames.shape
    header = struct.pack(">" + _HEADER, count, file.period, 4 * width, file.kind.code)
    return header + file.frames.astype(">f4").tobytes()


def _statics(path: Path, first: FeatureFile, width: int) -> np.ndarray:
    file = parse_features(path, read_bytes(path))
    ours, theirs = (
        (str(features.kind), features.frames.shape[1], features.period) for features in (file, first)
    )
    if ours != theirs:
        raise AsrtkError(f"{path}: its kind, width and period are {ours}, but the first file's are {theirs}")
    return file.frames[:, :width]


def find_features(source: Path, companions: Companions) -> ForeignFeatures:
    """Only the static vectors are kept; derivatives are computed again on reading."""
    files, speakers = feature_files(source, SUFFIXES)
    path = next(iter(files.values()))
    first = parse_features(path, read_bytes(path))
    if "N" in first.kind.flags:
        raise AsrtkError(f"{path}: {first.kind} lacks the static energy; make the features without _N")
    width, shift_ms = first.kind.statics_in(first.frames.shape[1], path), first.period / TICKS_PER_MILLISECOND
    settings = read_config([companions.front_end] if companions.front_end else [])
    front_end = front_end_of(settings, first.kind, width, companions.sample_rate)
    unknown = front_end.cepstra.unknown.split()
    if "shift_ms" not in unknown and abs(front_end.cepstra.shift_ms - shift_ms) > 1e-3:
        raise AsrtkError(
            f"{path} has a frame every {shift_ms:g} ms, but {settings.path} has another TARGETRATE"
        )
    cepstra = replace(
        front_end.cepstra, shift_ms=shift_ms, unknown=" ".join(name for name in unknown if name != "shift_ms")
    )
    normalisation = companions.normalisation or (
        front_end.normalisation if "Z" in first.kind.flags else "auto"
    )
    deltas = first.kind.deltas if companions.deltas is None else companions.deltas
    _check_derivatives(path, first.frames, width, front_end)
    readers = {
        name: functools.partial(_statics, file_path, first, width) for name, file_path in files.items()
    }
    front_end = replace(front_end, cepstra=cepstra, normalisation=normalisation, deltas=deltas, level="auto")
    return ForeignFeatures(source, front_end, dict(readers), speakers)


def _check_derivatives(path: Path, frames: np.ndarray, width: int, front_end: FrontEnd) -> None:
    if len(frames) and (np.abs(frames) < 1e15).all():
        error = np.abs(with_derivatives(frames[:, :width], front_end) - frames).max()
        if error > 1e-3 * max(np.abs(frames).max(), 1):
            log.warning(
                "%s: its derivatives differ from those computed here; `front_end=` gives DELTAWINDOW", path
            )


def _stored_kind(front_end: FrontEnd) -> Kind:
    cepstra = front_end.cepstra
    base = next(
        (base for base, name in TRANSFORMS.items() if name == cepstra.transform), cepstra.transform.upper()
    )
    flags = {"0": cepstra.c0, "E": cepstra.energy != "none", "Z": front_end.normalisation == "utterance"}
    return Kind(
        base, frozenset([*(flag for flag, is_set in flags.items() if is_set), *"DAT"[: front_end.deltas]])
    )


def export_features(corpus: StoredCorpus, folder: Path, model: Model | None = None) -> None:
    """HTK's own vectors keep their kind. Others are USER: the frames that `model` sees, or statics."""
    if model is not None and origin_of(model, "htk"):
        corpus.fit_to(model)
        model = None  # HTK applies the model's _N and its input transform on loading
    front_end, period = corpus.front_end, round(corpus.front_end.cepstra.shift_ms * TICKS_PER_MILLISECOND)
    keeps_kind = front_end.cepstra.style == "htk" and model is None
    kind = _stored_kind(front_end) if keeps_kind else Kind("USER")
    reading = replace(front_end, normalisation="utterance" if "Z" in kind.flags else "none", level="none")

    def encoded(frames: np.ndarray) -> bytes:
        frames = finish(frames, reading, mean_statistics(frames, reading)) if keeps_kind else frames
        return features_bytes(FeatureFile(kind, period, frames))

    write_feature_files(
        folder, corpus, ((index, encoded(frames)) for index, frames in outgoing_frames(corpus, model))
    )
