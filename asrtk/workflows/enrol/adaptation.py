"""The one adaptation that an enrolment offers: where it lies, and when a new one takes its place."""

import itertools
from pathlib import Path
from typing import Any

from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Chain, moving_steps
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.store.previous import PreviousAdaptation
from asrtk.store.speaker_files import AdaptationFile, Fingerprinted
from asrtk.workflows.enrol.takes import SPEAKER

FILE_NAME = "adaptation.h5"


def _is_someone_elses(path: Path) -> bool:
    if not path.exists():
        return False
    stored = AdaptationFile(path)
    is_unnamed = len(stored.speakers) == 1 and not stored.names_speakers
    return stored.for_anyone or not (stored.speakers == [SPEAKER] or is_unnamed)


def free_path(folder: Path) -> Path:
    """The first name that does not hold the adaptation of other speakers."""
    path, numbers = folder / FILE_NAME, itertools.count(2)
    while _is_someone_elses(path):
        path = folder / f"adaptation-{next(numbers)}.h5"
    if path.name != FILE_NAME:
        log.info("%s is of other speakers and stays as it is; yours is %s", folder / FILE_NAME, path)
    return path


def _share_of_errors_left(report: SpeakerReport) -> float:
    """1 where nothing was counted. One error is added to each side, since there may be none."""
    return (report.errors_after + 1) / (report.errors_before + 1)


def is_poorer(new: SpeakerReport, earlier: SpeakerReport | None) -> bool:
    """Each was checked on its own few sentences, so more speech outweighs a smaller gain, but not harm.

    Some files hold no report.
    """
    left = _share_of_errors_left(new)
    if earlier is None:
        return left > 1 or not new.held_out_words
    if left > max(1, _share_of_errors_left(earlier)):
        return True
    if new.seconds < earlier.seconds / 2:
        return not (new.is_clear and left < _share_of_errors_left(earlier))
    return new.seconds <= earlier.seconds and left > _share_of_errors_left(earlier)


class OfferedAdaptation:
    """What the folder holds for this speaker now. An empty `chain` is the stock model."""

    def __init__(self, folder: Path, model: Fingerprinted) -> None:
        self._fingerprint = model.fingerprint
        self.chain: Chain = []
        self.report: SpeakerReport | None = None
        try:
            self.path = free_path(folder)
            if self.path.exists():
                stored = AdaptationFile(self.path, model)
                self.chain, self.report = stored[stored.chosen(None)], next(iter(stored.reports), None)
        except AsrtkError as error:
            raise AsrtkError(f"{error}. Move it out of the folder to enrol with this model") from None

    def is_better_than(self, chain: Chain, report: SpeakerReport) -> bool:
        if not moving_steps(self.chain):
            return bool(self.chain) and not chain
        return not moving_steps(chain) or is_poorer(report, self.report)

    def replace(self, chain: Chain, report: SpeakerReport, settings: dict[str, Any]) -> None:
        chains = PreviousAdaptation(self.path, self._fingerprint).kept_after([(SPEAKER, chain)])
        AdaptationFile.save(self.path, chains, self._fingerprint, settings, reports=[report])
        self.chain, self.report = chain, report
