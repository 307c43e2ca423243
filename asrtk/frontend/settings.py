"""The settings of the front end, which features and models both carry."""

import dataclasses
from dataclasses import dataclass

from asrtk.settings import setting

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
    style: str = "asrtk"  # whose framing, filter bank and transform

    @property
    def energy_column(self) -> int:
        return 0


@dataclass(frozen=True)
class FrontEnd:
    """The static vectors, and what is done to them each time they are read."""

    cepstra: Cepstra
    normalisation: str = "auto"  # whose mean is removed; "auto", in features, leaves that to the model
    deltas: int = 2  # orders of derivatives

    @property
    def dimension(self) -> int:
        return self.cepstra.coefficients * (self.deltas + 1)

    def differences(self, model: "FrontEnd") -> list[str]:
        """Name what keeps features made with these settings from serving `model`."""
        ours, theirs = self._flat(), model._flat()
        if self.normalisation == "auto":
            del ours["normalisation"]
        return [
            f"{name} {value} against {theirs[name]}" for name, value in ours.items() if value != theirs[name]
        ]

    def _flat(self) -> dict[str, object]:
        settings = dataclasses.asdict(self)
        return settings.pop("cepstra") | settings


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
        given: dict = self.given()
        reading = {name: given.pop(name) for name in ("normalisation", "deltas") if name in given}
        rate = given.setdefault("sample_rate", min(rate_of_data, 16000))
        given.setdefault("high_hz", rate / 2)
        return FrontEnd(Cepstra(**given), **reading)

    def contradictions(self, model: FrontEnd) -> list[str]:
        theirs = model._flat()
        return [
            f"{name} {value} against {theirs[name]}"
            for name, value in self.given().items()
            if value != theirs[name]
        ]
