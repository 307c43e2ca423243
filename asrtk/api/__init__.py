"""The public Python interface, which `asrtk` itself offers under the same names."""

from asrtk.adaptation.reports import SpeakerReport
from asrtk.api.adaptation import Adaptation
from asrtk.api.recogniser import Recogniser
from asrtk.workflows.transcribe import Transcription, Word
from asrtk.workflows.trial import TrialResult

__all__ = ["Adaptation", "Recogniser", "SpeakerReport", "Transcription", "TrialResult", "Word"]
