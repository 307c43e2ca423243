"""feat.params: a Sphinx model's front end. An absent setting has PocketSphinx 5's default."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.base.text import read_lines
from asrtk.frontend.dynamics import Projection
from asrtk.frontend.settings import Cepstra, FrontEnd
from asrtk.toolkits.settings import ToolkitSettings, checked

# These steer the search, or only a live stream. Dither is left out so that results repeat.
_WITHOUT_EFFECT = re.compile(
    r"model|cmninit|dither|seed|input_endian|verbose|remove_silence|vad_\w+|agcthresh|warp_type|ceplen|"
    r"\w*beam|\w*lw|wip|pip|silprob|fillprob|topn|ds|maxwpf|maxhmmpf|bestpath|fwd\w+|pl_\w+"
)
_MEANS = {"none": "none", "no": "none"} | dict.fromkeys(("batch", "current", "live", "prior"), "utterance")


@dataclass(frozen=True)
class _FeatureType:
    deltas: int = 0
    reach: int = 0  # frames spliced on either side
    streams: str = ""  # the columns of our frame that each stream takes, if not one stream of all


_FEATURE_TYPES = {
    "1s_c_d_dd": _FeatureType(2),
    "1s_c_d_ld_dd": _FeatureType(3),
    "s2_4x": _FeatureType(3, streams="1-12/14-25,27-38/0,13,39/40-51"),
    **dict.fromkeys(("s3_1x39", "1s_12c_12d_3p_12dd"), _FeatureType(2, streams="1-12,14-25,0,13,26,27-38")),
    **dict.fromkeys(("1s_c_d", "cep_dcep"), _FeatureType(1)),
    **dict.fromkeys(("1s_c", "cep"), _FeatureType()),
    "1s_3c": _FeatureType(reach=3),
    "1s_4c": _FeatureType(reach=4),
}


def _column_lists(specification: str) -> list[list[int]]:
    streams = []
    for stream in specification.split("/"):
        ranges = [part.split("-") for part in stream.split(",")]
        streams.append([column for ends in ranges for column in range(int(ends[0]), int(ends[-1]) + 1)])
    return streams


@dataclass(frozen=True)
class Parameters:
    path: Path
    front_end: FrontEnd
    feature_type: str
    subvectors: str  # -svspec
    transform_rows: int  # -ldadim; 0 is all
    variance_floor: float
    weight_floor: float
    transition_floor: float

    def _typed(self) -> list[np.ndarray]:
        """Per stream of the feature type, the matrix that picks it from our spliced frames."""
        kind = _FEATURE_TYPES[self.feature_type]
        identity = np.eye(self.front_end.dimension * (2 * kind.reach + 1))
        return [identity[columns] for columns in _column_lists(kind.streams)] if kind.streams else [identity]

    def projection(self, transform: np.ndarray | None) -> tuple[Projection | None, list[int]]:
        """The feature type, then feature_transform, then -svspec, as one map. Also the streams' widths."""
        streams = self._typed()
        if len(streams) > 1 and (transform is not None or self.subvectors):
            raise AsrtkError(f"{self.path}: -feat {self.feature_type} allows no -svspec or feature_transform")
        if transform is not None:
            if transform.shape[1] != len(streams[0]):
                raise AsrtkError(
                    f"{self.path} makes {len(streams[0])} values a frame, but feature_transform takes "
                    f"{transform.shape[1]}"
                )
            streams = [transform[: self.transform_rows or None] @ streams[0]]
        if self.subvectors:
            chosen = _column_lists(self.subvectors)
            if not all(columns and max(columns) < len(streams[0]) for columns in chosen):
                raise AsrtkError(
                    f"{self.path}: -svspec {self.subvectors} does not fit {len(streams[0])} values"
                )
            streams = [streams[0][columns] for columns in chosen]
        matrix, reach = np.vstack(streams), _FEATURE_TYPES[self.feature_type].reach
        changes_nothing = not reach and np.array_equal(matrix, np.eye(self.front_end.dimension))
        return None if changes_nothing else Projection.linear(matrix, reach, reach), list(map(len, streams))

    def stored_form(self) -> dict[str, object]:
        """What an export needs to express a feature transform."""
        streams = self._typed()
        return {"picked": streams[0] if len(streams) == 1 else None}


def read_parameters(path: Path) -> Parameters:
    values: dict[str, str] = {}
    for number, line in read_lines(path):
        fields = line.partition("#")[0].split()
        if len(fields) % 2 or not all(name.startswith("-") for name in fields[::2]):
            raise AsrtkError(f"{path}, line {number}: expected `-name value`, found {line[:80]!r}")
        values |= {
            name[1:]: value.strip("\"'") for name, value in zip(fields[::2], fields[1::2], strict=True)
        }
    if not values:
        raise AsrtkError(f"{path}: holds no settings")
    settings = ToolkitSettings(path, values, "-")
    for name in ("logspec", "smoothspec"):
        settings.refuse_flag(name)
    cepstra = Cepstra(
        style="sphinx",
        sample_rate=round(settings.number("samprate", 16000, 1000, 768000)),
        window_ms=round(1000 * settings.number("wlen", 0.025625, 0.001, 1), 6),
        shift_ms=1000 / settings.integer("frate", 100, 1, 1000),
        preemphasis=settings.number("alpha", 0.97, 0, 1),
        fft_size=settings.integer("nfft", 0),
        filters=settings.integer("nfilt", 40, 1),
        low_hz=settings.number("lowerf", 133.33334),
        high_hz=settings.number("upperf", 6855.4976),
        coefficients=settings.integer("ncep", 13, 1),
        lifter=float(settings.integer("lifter", 0)),
        remove_dc=settings.flag("remove_dc", False),
        round_filters=settings.flag("round_filters", True),
        unit_area=settings.flag("unit_area", True),
        double_bandwidth=settings.flag("doublebw", False),
        remove_noise=settings.flag("remove_noise", False),
        transform=settings.choice("transform", "legacy", ("legacy", "dct", "htk")),
        c0=True,
        energy="none",
    )
    feature_type = settings.choice("feat", "1s_c_d_dd", _FEATURE_TYPES)
    if _FEATURE_TYPES[feature_type].streams and cepstra.coefficients != 13:
        raise AsrtkError(f"{path}: -feat {feature_type} needs 13 cepstra, not {cepstra.coefficients}")
    mean = settings.choice("cmn", "live", _MEANS)
    if mean in ("live", "prior"):
        log.info("%s: each utterance's own mean stands for the running mean of -cmn %s", path, mean)
    front_end = FrontEnd(
        checked(cepstra, path),
        _MEANS[mean],
        _FEATURE_TYPES[feature_type].deltas,
        derivatives="sphinx",
        unit_variance=settings.flag("varnorm", False) and _MEANS[mean] != "none",
        level={"none": "none", "max": "peak"}[settings.choice("agc", "none", ("none", "max"))],
    )
    subvectors = settings.text("svspec", "")
    if subvectors and not re.fullmatch(r"\d{1,3}(-\d{1,3})?([,/]\d{1,3}(-\d{1,3})?){0,999}", subvectors):
        raise settings.wrong("svspec", "ranges of columns, such as 0-12/13-25/26-38")
    parameters = Parameters(
        path,
        front_end,
        feature_type,
        subvectors,
        settings.integer("ldadim", 0),
        settings.number("varfloor", 1e-4, 1e-30),
        settings.number("mixwfloor", 1e-7),
        settings.number("tmatfloor", 1e-4),
    )
    settings.refuse_the_rest(_WITHOUT_EFFECT)
    return parameters
