"""Live audio from a sound card, through sounddevice and PortAudio."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from asrtk.base.errors import AsrtkError
from asrtk.corpus.audio.live import LiveAudio
from asrtk.corpus.audio.pcm import PcmFormat

_BLOCK_SECONDS = 0.032
_OR_PIPE = "Or pipe the audio in, with `input=-`"


def _sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError as error:
        raise AsrtkError(
            'a microphone needs the `listen` extra: run pip install ".[listen]" in a clone of asrtk. '
            + _OR_PIPE
        ) from error
    except OSError as error:
        raise AsrtkError(
            "a microphone needs the PortAudio library, which was not found; on Debian and Ubuntu: "
            f"apt install libportaudio2. {_OR_PIPE}"
        ) from error
    return sounddevice


def microphones() -> list[str]:
    """The number and name of each device that records."""
    devices = _sounddevice().query_devices()
    found = [f"{device['index']}: {device['name']}" for device in devices if device["max_input_channels"]]
    if not found:
        raise AsrtkError(f"found no microphone; connect one. {_OR_PIPE}")
    return found


def _device(wanted: str | None) -> dict[str, Any]:
    sounddevice, choices = _sounddevice(), microphones()
    try:
        return sounddevice.query_devices(int(wanted) if wanted and wanted.isdecimal() else wanted, "input")
    except (ValueError, OverflowError, sounddevice.PortAudioError) as error:
        fault = "there is no default microphone" if wanted is None else f"{wanted} names no single microphone"
        raise AsrtkError(
            f"{fault}; give `input=` one of these numbers:\n  " + "\n  ".join(choices)
        ) from error


@contextmanager
def microphone_audio(wanted: str | None) -> Iterator[LiveAudio]:
    """`wanted` is a device's number or a part of its name; None is the system's default."""
    sounddevice, device = _sounddevice(), _device(wanted)
    audio = LiveAudio(device["name"])
    # Many devices take only their own rate, and some only in stereo.
    rate, channels = round(device["default_samplerate"]), min(device["max_input_channels"], 2)
    pcm_format = PcmFormat(rate, "f32le", channels)

    def arrived(block: Any, frames: int, time: object, status: Any) -> None:
        if status.input_overflow:
            audio.note_loss()
        audio.add(bytes(block), pcm_format, wait=False)

    try:
        stream = sounddevice.RawInputStream(
            device=device["index"],
            samplerate=rate,
            channels=channels,
            dtype="float32",
            blocksize=round(rate * _BLOCK_SECONDS),
            callback=arrived,
            finished_callback=lambda: audio.end(AsrtkError(f"{audio.name}: stopped; was it unplugged?")),
        )
        with closing(stream):
            stream.start()
            try:
                yield audio
            finally:
                audio.end()
    except sounddevice.PortAudioError as error:
        raise AsrtkError(f"{audio.name}: cannot record: {error.args[0]}") from error
