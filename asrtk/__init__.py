"""Speaker adaptation for speech recognisers.

    >>> import asrtk
    >>> asrtk.Recogniser("openai/whisper-base").transcribe("new.wav").text

The names in `__all__` are the public Python interface. Every submodule is private and may change.
"""

from typing import TYPE_CHECKING

from asrtk.base.errors import AsrtkError, Cancelled
from asrtk.base.version import __version__

if TYPE_CHECKING:
    from asrtk.api import Adaptation, Recogniser, SpeakerReport, Transcription, TrialResult, Word

__all__ = [
    "Adaptation",
    "AsrtkError",
    "Cancelled",
    "Recogniser",
    "SpeakerReport",
    "Transcription",
    "TrialResult",
    "Word",
    "__version__",
]


def __getattr__(name: str) -> object:
    # NumPy is imported only on use, so that `asrtk --help` starts at once.
    if name in __all__:
        from asrtk import api

        return getattr(api, name)
    raise AttributeError(f"module 'asrtk' has no attribute {name!r}")
