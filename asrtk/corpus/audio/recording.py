"""Where an utterance's sound is, and which files hold sound."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from asrtk.base.signatures import HEAD_BYTES, audio_format, describe_binary
from asrtk.corpus.audio.held import HeldBytes, HeldSamples

STANDARD_INPUT = "standard input"  # the name of the recording that is read from there
RAW_SUFFIXES = frozenset({".raw", ".pcm", ".sln", ".ul", ".ulaw", ".alaw"})
AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".sph", ".nist", ".wv1", ".wv2", ".mp3", ".ogg", ".oga", ".opus", ".aif"}
    | {".aiff", ".aifc", ".au", ".caf", ".w64", ".m4a", ".mp4", ".aac", ".webm", ".wma", ".amr", ".3gp"}
    | {".m4b", ".m4v", ".mov", ".mkv", ".mka", ".weba", ".wmv", ".asf", ".awb", ".3ga", ".avi", ".mts", ".wv"}
    | RAW_SUFFIXES
)


@dataclass(frozen=True)
class Recording:
    """A file, a shell command's output or held audio, or the part of one between two times in seconds."""

    path: Path | None = None
    command: str | None = None
    start: float = 0.0
    end: float | None = None
    channel: int | None = field(default=None, repr=False)  # from 0; None mixes them
    loose: bool = field(default=False, repr=False)  # the times may be a little off, as those of subtitles
    held: HeldSamples | HeldBytes | None = field(default=None, repr=False)

    @property
    def is_segment(self) -> bool:
        return self.start > 0 or self.end is not None or self.channel is not None

    def __str__(self) -> str:
        if self.held is not None:
            return self.held.name
        return str(self.path) if self.command is None else f"`{self.command}`"


def looks_like_audio(path: Path) -> bool:
    """Judge a plain file by its first bytes, and by its name if those say nothing."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        head = stream.read(HEAD_BYTES)
    if audio_format(head):
        return True
    return describe_binary(head) is None and path.suffix.lower() in AUDIO_SUFFIXES
