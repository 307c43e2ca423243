"""Whisper: an encoder of 30-second windows, and a decoder that writes their text."""

from asrtk.neural.family import Family
from asrtk.neural.whisper.export import EXPORTS
from asrtk.neural.whisper.loading import check_settings, frame_samples, includes

WHISPER = Family(
    name="Whisper",
    description="Whisper",
    includes=includes,
    check_settings=check_settings,
    frame_samples=frame_samples,
    window_seconds=30,
    sentence_seconds=20,  # attention's memory in training grows with the square of the length
    exports=EXPORTS,
)
