"""The settings of the front end, which features and models both carry."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from asrtk.base.settings import setting

NORMALISATIONS = ("none", "utterance", "speaker")


@dataclass(frozen=True)
class Cepstra:
    """From samples to one static vector a frame: the part that a features file stores."""

    sample_rate: int = 16000
    window_ms: float = 25.0
    shift_ms: float = 10.0
    preemphasis: float = 0.97
    filters: int = 26
    low_hz: float = 20.0
    high_hz: float = 8000.0
    coefficients: int = 13  # the static vector's length, energy included
    lifter: float = 22.0
    style: str = "asrtk"  # whose framing, filter bank and order of columns: asrtk, sphinx, htk or kaldi
    # The rest serves the other toolkits' styles.
    window: str = "hamming"
    fft_size: int = 0  # 0 is the next power of two
    remove_dc: bool = False
    centred_frames: bool = False  # Kaldi's --snip-edges=false
    power_spectrum: bool = True  # HTK sums magnitudes unless told otherwise
    round_filters: bool = True  # Sphinx: edges lie on FFT bins
    unit_area: bool = True  # Sphinx: else unit height
    double_bandwidth: bool = False  # Sphinx
    remove_noise: bool = False  # Sphinx
    transform: str = "dct"  # orthonormal; "htk" and "legacy" scale it otherwise; "none" keeps log energies
    c0: bool = False
    energy: str = "windowed"  # or "raw", before pre-emphasis, or "none"
    energy_floor: float = 0.0
    energy_scale: float = 0.0  # HTK's ENORMALISE: if not 0, log energy is scaled about a peak of 1
    energy_range_db: float = 50.0  # and floored this far below the peak
    channel: int = 0  # Kaldi takes one, where the others mix them
    # The settings above that an import's files did not give, with spaces between. They hold stand-ins.
    unknown: str = ""

    @property
    def energy_column(self) -> int:
        return self.coefficients - 1 if self.style == "htk" else 0

    @property
    def lacks_only_rate(self) -> bool:
        return self.unknown in ("sample_rate", "sample_rate high_hz")

    @classmethod
    def with_unknown_settings(cls, style: str, coefficients: int, **stated: Any) -> "Cepstra":
        """Describe another toolkit's vectors, whose settings were not supplied."""
        settings = {"style": style, "coefficients": coefficients, **stated}
        names = [
            field.name
            for field in dataclasses.fields(cls)
            if field.name not in (*settings, "channel", "unknown")
        ]
        return cls(**settings, unknown=" ".join(names))


@dataclass(frozen=True)
class FrontEnd:
    """The static vectors, and what is done to them each time they are read."""

    cepstra: Cepstra
    normalisation: str = "auto"  # whose mean is removed; "auto", in features, leaves that to the model
    deltas: int = 2  # orders of derivatives
    # "regression" repeats edge frames for each order, as HTK does, and "kaldi" only once. "sphinx" takes
    # plain differences; its third order is a longer first difference, which stands before the second.
    derivatives: str = "regression"
    delta_window: int = 2  # frames on either side of a regression
    centres_energy: bool = True  # HTK's mean removal spares the log energy
    unit_variance: bool = False  # over the utterance
    level: str = "auto"  # "peak" subtracts the utterance's highest energy; "auto" does if no mean is removed

    @property
    def dimension(self) -> int:
        return self.cepstra.coefficients * (self.deltas + 1)

    def differences(self, model: "FrontEnd") -> list[str]:
        """Name what keeps features made with these settings from serving `model`."""
        ours = self._known_settings()
        if self.normalisation == "auto":
            del ours["normalisation"]
        if self.cepstra.style != "asrtk":  # another toolkit's vectors say nothing of their derivatives
            ours = {name: ours[name] for name in ours if name in (*vars(self.cepstra), "normalisation")}
        if self.cepstra.style != model.cepstra.style:
            ours = {name: ours[name] for name in ("style", "sample_rate", "coefficients") if name in ours}
        return model._contradicting(ours)

    def _known_settings(self) -> dict[str, object]:
        settings = dataclasses.asdict(self)
        settings = settings.pop("cepstra") | settings
        unknown = ("unknown", *self.cepstra.unknown.split())
        return {name: value for name, value in settings.items() if name not in unknown}

    def _contradicting(self, settings: dict[str, object]) -> list[str]:
        ours = self._known_settings()
        return [
            f"{name} {value} against {ours[name]}"
            for name, value in settings.items()
            if value != ours.get(name, value)
        ]


@dataclass(frozen=True)
class MfccOptions:
    sample_rate: int | None = setting(
        None, "Hz. Automatic: the commonest in the data, at most 16000.", minimum=4000, maximum=192000
    )
    window_ms: float | None = setting(None, "Frame length. Automatic: 25.", minimum=5, maximum=100)
    shift_ms: float | None = setting(None, "Frame step. Automatic: 10.", minimum=1, maximum=50)
    filters: int | None = setting(None, "Mel filters. Automatic: 26.", minimum=4, maximum=128)
    low_hz: float | None = setting(None, "Lower edge of the filters. Automatic: 20.", minimum=0)
    high_hz: float | None = setting(None, "Upper edge of the filters. Automatic: half the rate.", minimum=1)
    coefficients: int | None = setting(None, "Cepstra, with energy. Automatic: 13.", minimum=2, maximum=40)
    deltas: int | None = setting(None, "Orders of derivatives. Automatic: 2.", minimum=0, maximum=3)
    normalisation: str | None = setting(
        None, "Whose cepstral mean is removed. Automatic: left to the model.", choices=NORMALISATIONS
    )

    def given(self) -> dict[str, object]:
        return {name: value for name, value in dataclasses.asdict(self).items() if value is not None}

    def front_end(self, rate_of_data: int) -> FrontEnd:
        settings: dict = self.given()
        reading = {name: settings.pop(name) for name in ("normalisation", "deltas") if name in settings}
        rate = settings.setdefault("sample_rate", min(rate_of_data, 16000))
        settings.setdefault("high_hz", rate / 2)
        return FrontEnd(Cepstra(**settings), **reading)

    def completing(self, model: FrontEnd) -> FrontEnd:
        """Supply the sample rate, if that is all that an imported model lacks."""
        if self.sample_rate is None or not model.cepstra.lacks_only_rate:
            return model
        high_hz = self.sample_rate / 2 if "high_hz" in model.cepstra.unknown else model.cepstra.high_hz
        cepstra = dataclasses.replace(
            model.cepstra, sample_rate=self.sample_rate, high_hz=high_hz, unknown=""
        )
        return dataclasses.replace(model, cepstra=cepstra)

    def contradictions(self, model: FrontEnd) -> list[str]:
        return model._contradicting(self.given())
