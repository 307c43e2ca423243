import numpy as np
import pytest
import soundfile
from media import encode
from scipy.signal import chirp, correlate

from asrtk.base.errors import UtteranceError
from asrtk.corpus.audio.recording import Recording
from asrtk.corpus.audio.samples import duration, read_audio

RATE = 16000
SWEEP = 0.3 * chirp(np.arange(3 * RATE) / RATE, 200, 3, 1500)


def likeness(samples):
    return correlate(samples, SWEEP).max() / np.linalg.norm(samples) / np.linalg.norm(SWEEP)


@pytest.mark.parametrize(
    "container, codec, rate, video",
    [
        ("ipod", "aac", 44100, False),
        ("adts", "aac", 44100, False),
        ("webm", "libopus", 48000, False),
        ("mp4", "aac", 48000, True),
        ("mov", "pcm_s16le", 48000, True),
        ("matroska", "flac", 16000, True),
        ("asf", "wmav2", 44100, False),
    ],
)
def test_what_phones_and_cameras_write_is_read_under_any_name(tmp_path, container, codec, rate, video):
    path = encode(tmp_path / "renamed.wav", SWEEP, RATE, container, codec, rate, video)
    samples = read_audio(Recording(path), RATE)
    assert len(samples) == pytest.approx(len(SWEEP), abs=RATE / 10)
    assert likeness(samples) > 0.95
    assert len(read_audio(Recording(path, start=1, end=2), RATE)) == RATE


def test_amr_is_read(tmp_path):
    # PyAV has no encoder for it. Any 31 bytes are a 20 ms frame at 12.2 kbit/s.
    frames = (b"\x3c" + np.random.default_rng(number).bytes(31) for number in range(100))
    (tmp_path / "memo.amr").write_bytes(b"#!AMR\n" + b"".join(frames))
    assert duration(Recording(tmp_path / "memo.amr")) == pytest.approx(2)


def test_a_video_without_sound_is_skipped(tmp_path):
    with pytest.raises(UtteranceError, match="no sound"):
        duration(Recording(encode(tmp_path / "mute.mp4", None, RATE, "mp4", None, video=True)))


def test_a_variable_rate_mp3_without_a_length_header_is_read_whole(tmp_path):
    loud_then_quiet = np.concatenate(
        [np.random.default_rng(0).normal(0, 0.2, RATE), SWEEP / 100, SWEEP / 100]
    )
    options = {"write_xing": "0"}
    path = encode(
        tmp_path / "a.mp3", loud_then_quiet, RATE, "mp3", "libmp3lame", options=options, quality=True
    )
    assert duration(Recording(path)) == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize("form, subtype", [("MP3", None), ("OGG", "VORBIS"), ("OGG", "OPUS")])
def test_files_joined_end_to_end_are_read_whole(tmp_path, form, subtype):
    parts = []
    for rate, seconds in ((16000, 3), (48000, 1), (16000, 2)):
        soundfile.write(tmp_path / "part", SWEEP[: rate * seconds], rate, subtype, format=form)
        parts.append((tmp_path / "part").read_bytes())
    (tmp_path / "joined").write_bytes(b"".join(parts))
    assert len(read_audio(Recording(tmp_path / "joined"), RATE)) / RATE == pytest.approx(6, abs=0.5)


def test_headerless_audio_needs_its_rate(asrtk, tiny, tmp_path):
    samples, rate = soundfile.read(tiny.test.audio("scot-word03"), dtype="int16")
    samples.tofile(raw := tmp_path / "scot-word03.pcm")
    assert "--raw-rate" in asrtk("decode", tiny.phone_model, raw, "-", code=1).output
    expected = asrtk("decode", tiny.phone_model, tiny.test.audio("scot-word03"), "-").stdout
    assert asrtk("decode", tiny.phone_model, raw, "-", "--raw-rate", rate).stdout == expected
