"""An adaptation as a Python caller holds it."""

import functools
from collections.abc import Sequence
from typing import Any

from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain
from asrtk.api.arguments import StrPath, as_path
from asrtk.store.previous import PreviousAdaptation
from asrtk.store.speaker_files import AdaptationFile, SpeakerRecords
from asrtk.workflows.trial import TrialResult

_SPEAKERS_KEPT = 32
TRIAL_SETTING = "test_result"


class Adaptation:
    """What a model has learnt of one or more speakers. It never changes, so threads may share it.

    Get one from `Recogniser.adapt` or `Recogniser.load_adaptation`.

    Attributes:
        speakers: Their names.
        reports: A `SpeakerReport` for each. Empty if it was loaded from a file that holds none.
        test: A `TrialResult` if `Recogniser.adapt` was given a `test`, and otherwise None.

    Example:
        >>> me = recogniser.adapt("my-recordings/")
        >>> print(me.reports[0])
        >>> me.save("me.h5")
    """

    def __init__(
        self,
        _chains: SpeakerRecords[Chain],
        _fingerprint: str,
        _settings: dict[str, Any],
        _reports: Sequence[SpeakerReport] = (),
    ) -> None:
        self._chains, self._fingerprint, self._settings = _chains, _fingerprint, _settings
        # A model keeps a speaker ready for as long as it is given the very same steps.
        self._chain_of = functools.lru_cache(_SPEAKERS_KEPT)(_chains.__getitem__)
        self.speakers: list[str] = list(_chains.speakers)
        self.reports: list[SpeakerReport] = list(_reports)
        self.test: TrialResult | None = (
            TrialResult(**_settings[TRIAL_SETTING]) if TRIAL_SETTING in _settings else None
        )

    def __repr__(self) -> str:
        return f"<asrtk.Adaptation of {', '.join(self.speakers)}>"

    def save(self, path: StrPath) -> None:
        """Write the file that `Recogniser.load_adaptation` and the commands read.

        Args:
            path: Where to. Another adaptation there is kept beside it, as NAME.kept-N.

        Example:
            >>> me.save("me.h5")
        """
        file, chains = as_path(path, "path"), self._chains
        records = ((speaker, chains[speaker]) for speaker in chains.speakers)
        AdaptationFile.save(
            file,
            PreviousAdaptation(file, self._fingerprint).kept_after(records),
            self._fingerprint,
            self._settings,
            None,
            chains.names_speakers,
            chains.for_anyone,
            chains.common,
            self.reports,
        )
