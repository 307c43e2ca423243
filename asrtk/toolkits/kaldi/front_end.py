"""A Kaldi system's front end: mfcc.conf or the Montreal Forced Aligner's meta.json, and the *_opts files."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrtk.base import limits
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines, read_text
from asrtk.frontend.dynamics import Projection
from asrtk.frontend.presets import WINDOWS
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.toolkits.binary import damaged, read_bytes
from asrtk.toolkits.companions import Companions
from asrtk.toolkits.kaldi.stream import KaldiReader
from asrtk.toolkits.settings import ToolkitSettings, checked

# Dither is left out so that results repeat. It matters only in digital silence, which is cut out.
_WITHOUT_EFFECT = re.compile(
    r"dither|allow-(up|down)sample|vtln-(low|high)|debug-mel|min-duration|max-feature-vectors|"
    r"output-format|verbose|print-args"
)
_ALIGNER_NAMES = {
    "low_frequency": "low-freq",
    "high_frequency": "high-freq",
    "num_coefficients": "num-ceps",
    **{
        name: name.replace("_", "-")
        for name in (
            *("use_energy", "raw_energy", "energy_floor", "frame_shift", "frame_length", "snip_edges"),
            *("sample_frequency", "num_mel_bins", "cepstral_lifter", "preemphasis_coefficient"),
        )
    },
}
_SPLICE_DEFAULT = 4


def read_options(path: Path, optional: bool = False) -> ToolkitSettings:
    values = {}
    for number, line in () if optional and not path.is_file() else read_lines(path):
        for option in re.sub(r"\s*=\s*", "=", line.partition("#")[0]).split():
            if not option.startswith("--"):
                raise AsrtkError(f"{path}, line {number}: expected `--name=value`, found {line[:80]!r}")
            name, equals, value = option[2:].partition("=")
            values[name.lower().replace("_", "-")] = value if equals else "true"
    return ToolkitSettings(path, values, "--")


def read_aligner_notes(folder: Path) -> dict:
    """The Montreal Forced Aligner's meta.json, if there is one."""
    if not (path := folder / "meta.json").is_file():
        return {}
    try:
        notes = json.loads(read_text(path, 10 * limits.MAX_CONFIG_CHARACTERS))
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"cut off or not JSON: {error}") from None
    if not isinstance(notes, dict) or not isinstance(notes.get("features", {}), dict):
        raise damaged(path, "not the settings of an aligner's model")
    return notes


def cepstra_of(settings: ToolkitSettings, supplied_rate: int | None = None) -> Cepstra:
    """An absent setting has the default of compute-mfcc-feats."""
    for name in ("htk-compat", "subtract-mean"):
        settings.refuse_flag(name)
    for name, usual in (("blackman-coeff", 0.42), ("vtln-warp", 1.0)):
        if settings.number(name, usual) != usual:
            raise settings.wrong(name, str(usual))
    rate = round(settings.number("sample-frequency", 16000, limits.MIN_SAMPLE_RATE, limits.MAX_SAMPLE_RATE))
    settings.sample_rate("--sample-frequency", rate, supplied_rate)
    window_ms, high_hz = settings.number("frame-length", 25, 1, 1000), settings.number("high-freq", 0, -1e9)
    has_energy, is_raw = settings.flag("use-energy", True), settings.flag("raw-energy", True)
    energy_floor = settings.number("energy-floor", 0)
    cepstra = Cepstra(
        style="kaldi",
        sample_rate=rate,
        window_ms=window_ms,
        shift_ms=settings.number("frame-shift", 10, 1, 1000),
        preemphasis=settings.number("preemphasis-coefficient", 0.97, 0, 1),
        filters=settings.integer("num-mel-bins", 23, 3),
        low_hz=settings.number("low-freq", 20),
        high_hz=high_hz if high_hz > 0 else rate / 2 + high_hz,
        coefficients=settings.integer("num-ceps", 13, 1),
        lifter=settings.number("cepstral-lifter", 22),
        window=settings.choice("window-type", "povey", WINDOWS),
        fft_size=0 if settings.flag("round-to-power-of-two", True) else int(rate * window_ms / 1000 + 1e-6),
        remove_dc=settings.flag("remove-dc-offset", True),
        centred_frames=not settings.flag("snip-edges", True),
        channel=max(settings.integer("channel", -1, -1), 0),
        c0=not has_energy,
        energy=("raw" if is_raw else "windowed") if has_energy else "none",
        energy_floor=energy_floor if has_energy else 0.0,
    )
    settings.refuse_the_rest(_WITHOUT_EFFECT)
    return checked(cepstra, settings.path)


def _stated_cepstra(folder: Path, features: dict, companions: Companions) -> Cepstra | None:
    near = [folder / "mfcc.conf", folder / "conf/mfcc.conf"]
    if (experiments := folder.resolve().parent).name == "exp":
        near.append(experiments.parent / "conf/mfcc.conf")
    if path := companions.front_end or next(filter(Path.is_file, near), None):
        log.info("front end: %s", path)
        return cepstra_of(read_options(path), companions.sample_rate)
    if not features:
        return None
    if features.get("type", "mfcc") != "mfcc" or features.get("use_pitch") or features.get("use_voicing"):
        return replace(Cepstra.with_unknown_settings("kaldi", 0), transform="pitch")
    values = {ours: str(features[name]) for name, ours in _ALIGNER_NAMES.items() if name in features}
    return cepstra_of(ToolkitSettings(folder / "meta.json", values), companions.sample_rate)


def _normalisation(folder: Path, features: dict) -> str:
    settings = read_options(folder / "cmvn_opts", optional=True)
    settings.refuse_flag("norm-vars")
    removes_mean = settings.flag("norm-means", bool(features.get("uses_cmvn", True)))
    settings.refuse_the_rest(_WITHOUT_EFFECT)
    return "speaker" if removes_mean else "none"


def _splice(folder: Path, features: dict) -> tuple[int, int]:
    settings = read_options(folder / "splice_opts", optional=True)
    noted = {side: str(features.get(f"splice_{side}_context", _SPLICE_DEFAULT)) for side in ("left", "right")}
    defaults = ToolkitSettings(folder / "meta.json", noted, "splice context ")
    left, right = (
        settings.integer(f"{side}-context", defaults.integer(side, 0, 0, 99), 0, 99) for side in noted
    )
    settings.refuse_the_rest(_WITHOUT_EFFECT)
    return left, right


def _projection(path: Path, splice: tuple[int, int], coefficients: int, dimension: int) -> Projection:
    """`coefficients` is 0 if unknown."""
    matrix, frames = KaldiReader(path, read_bytes(path)).matrix().astype(np.float64), sum(splice) + 1
    if not np.isfinite(matrix).all():
        raise damaged(path, "it holds NaN or infinity")
    if len(matrix) != dimension:
        raise AsrtkError(f"{path}: makes {len(matrix)} values a frame, but the model has {dimension}")
    coefficients = coefficients or matrix.shape[1] // frames
    if not coefficients or matrix.shape[1] - frames * coefficients not in (0, 1):
        raise AsrtkError(
            f"{path}: its {matrix.shape[1]} columns do not fit {splice[0]} frames before and {splice[1]} "
            f"after, of {coefficients} values each. Give the splicing with `splice=` LEFT RIGHT"
        )
    if matrix.shape[1] > frames * coefficients:
        return Projection(coefficients, *splice, matrix)
    return Projection.linear(matrix, *splice)


def read_front_end(
    folder: Path, dimension: int, features: dict, companions: Companions
) -> tuple[FrontEnd, Projection | None]:
    """Follow Kaldi's scripts: splice if there is a matrix, else deltas; absent options are defaults."""
    cepstra, projection = _stated_cepstra(folder, features, companions), None
    cepstra = cepstra or Cepstra.with_unknown_settings("kaldi", 0)
    settings = read_options(folder / "delta_opts", optional=True)
    deltas, window = settings.integer("delta-order", 2, 0, 9), settings.integer("delta-window", 2, 1, 99)
    settings.refuse_the_rest(_WITHOUT_EFFECT)
    if matrix := next(filter(Path.is_file, (folder / "final.mat", folder / "lda.mat")), None):
        splice = companions.splice or _splice(folder, features)
        projection = _projection(matrix, splice, cepstra.coefficients, dimension)
        coefficients, deltas = projection.columns, 0
        reading = f"splicing {splice[0]} and {splice[1]} frames, then {matrix.name}"
    else:
        deltas = deltas if companions.deltas is None else companions.deltas
        coefficients, reading = (
            cepstra.coefficients or dimension // (deltas + 1),
            f"{deltas} orders of deltas",
        )
        if coefficients * (deltas + 1) != dimension:
            raise AsrtkError(
                f"{folder}: the model's {dimension} values a frame are not {cepstra.coefficients or 'any'} "
                f"cepstra with {reading}. Is final.mat missing? Else give `deltas=` or `front_end=`"
            )
    normalisation = companions.normalisation or _normalisation(folder, features)
    log.info("mean removal: %s; then %s", normalisation, reading)
    cepstra = replace(cepstra, coefficients=coefficients)
    return FrontEnd(cepstra, normalisation, deltas, "kaldi", window, level="none"), projection
