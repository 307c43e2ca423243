import shlex
import tracemalloc

import numpy as np
import pytest
import soundfile

from asrtk.base.errors import AsrtkError, UtteranceError
from asrtk.corpus.audio.recording import Recording, looks_like_audio
from asrtk.corpus.audio.samples import audio_blocks, begin_batch, read_audio

RATE = 16000


def tone(rate=RATE, seconds=1):
    return np.round(8000 * np.sin(2 * np.pi * 440 * np.arange(rate * seconds) / rate))


@pytest.fixture
def save_audio(tmp_path, caplog):
    caplog.set_level("INFO", "asrtk")
    begin_batch()

    def save(samples=None, rate=RATE, format="WAV", subtype=None):
        samples = tone(rate) if samples is None else samples
        scaled = samples / 32768 if subtype == "FLOAT" else samples.astype(np.int16)
        soundfile.write(tmp_path / "a.WAV", scaled, rate, format=format, subtype=subtype)
        return tmp_path / "a.WAV"

    return save


@pytest.mark.parametrize(
    ("format", "subtype"),
    [("WAV", "PCM_24"), ("WAV", "FLOAT"), ("FLAC", None), ("NIST", None), ("AIFF", None)],
)
def test_lossless_forms_give_the_same_samples(save_audio, format, subtype):
    path = save_audio(format=format, subtype=subtype)
    samples = read_audio(Recording(path), RATE)
    assert looks_like_audio(path) and samples.dtype == np.float32
    np.testing.assert_array_equal(samples, tone())


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_placeholder_wav_lengths(save_audio, length):
    data = bytearray((path := save_audio()).read_bytes())
    data[4:8] = data[40:44] = length.to_bytes(4, "little")
    path.write_bytes(data)
    np.testing.assert_array_equal(read_audio(Recording(path), RATE), tone())


def test_streamed_flac_has_no_length(save_audio):
    data = bytearray((path := save_audio(format="FLAC")).read_bytes())
    data[22:26] = bytes(4)
    path.write_bytes(data)
    np.testing.assert_array_equal(read_audio(Recording(path), RATE), tone())


@pytest.mark.parametrize(("gain", "mixed", "note"), [(1, 1, ""), (0, 0.5, "averaging"), (-1, 1, "loudest")])
def test_two_channels(save_audio, caplog, gain, mixed, note):
    path = save_audio(np.column_stack([tone(), gain * tone()]))
    np.testing.assert_array_equal(read_audio(Recording(path), RATE), mixed * tone())
    assert note in caplog.text if note else not caplog.text


@pytest.mark.parametrize(
    ("rate", "format", "note"), [(44100, "WAV", "44100 Hz to 16000"), (RATE, "MP3", "MP3")]
)
def test_conversions_are_noted_once(save_audio, caplog, rate, format, note):
    recording = Recording(save_audio(rate=rate, format=format))
    for _ in range(2):
        assert np.abs(read_audio(recording, RATE) - tone())[2000:-2000].max() < 400
    assert sum(note in message for message in caplog.messages) == 1


def test_compressed_sphere_says_how_to_convert(tmp_path):
    (tmp_path / "a.wav").write_bytes(
        b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n"
    )
    with pytest.raises(AsrtkError, match="shorten.*sph2pipe") as caught:
        read_audio(Recording(tmp_path / "a.wav"), RATE)
    assert not isinstance(caught.value, UtteranceError)


@pytest.mark.parametrize("format", ["WAV", "FLAC", "NIST", "AIFF", "OGG", "MP3"])
@pytest.mark.parametrize("share", [0, 0.002, 0.7])
def test_empty_and_cut_off_files_are_skipped(save_audio, format, share):
    data = (path := save_audio(format=format)).read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(UtteranceError, match="cut off" if share else "empty"):
        read_audio(Recording(path), RATE)


@pytest.mark.parametrize(("samples", "message"), [(np.array([0, np.nan]), "NaN"), (np.zeros(0), "empty")])
def test_useless_samples_are_skipped(save_audio, samples, message):
    with pytest.raises(UtteranceError, match=message):
        read_audio(Recording(save_audio(samples, subtype="FLOAT")), RATE)


def test_a_segment_may_end_a_little_late_but_not_far(save_audio):
    path = save_audio(format="FLAC")
    np.testing.assert_array_equal(read_audio(Recording(path, start=0.25, end=1.02), RATE), tone()[4000:])
    with pytest.raises(AsrtkError, match="lasts 1.00 s.*9 s"):
        read_audio(Recording(path, start=0.25, end=9), RATE)


def test_long_audio_comes_in_seamless_blocks_of_bounded_memory(save_audio):
    recording = Recording(save_audio(tone(2000, 1500), 2000))
    expected, position = tone(4000, 1500), 0
    tracemalloc.start()
    for block in audio_blocks(recording, 4000):
        if 0 < position < len(expected) - len(block):
            assert np.abs(block[:500] - expected[position : position + 500]).max() < 20
        position += len(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert position == len(expected)
    assert peak < 4 * position / 3


def test_a_command_runs_once_for_its_segments(save_audio, tmp_path):
    command = f"echo run >> {shlex.quote(str(tmp_path / 'runs'))}; cat {shlex.quote(str(save_audio()))}"
    halves = [
        read_audio(Recording(command=command, start=start, end=start + 0.5), RATE) for start in (0, 0.5)
    ]
    np.testing.assert_array_equal(np.concatenate(halves), tone())
    assert (tmp_path / "runs").read_text() == "run\n"


def test_a_failed_command_shows_its_message():
    with pytest.raises(AsrtkError, match="status 3: no tape"):
        read_audio(Recording(command="echo no tape >&2; exit 3"), RATE)


def test_real_sphere_equals_its_wav(shared):
    sphere, wav = (Recording(shared / f"samples/audio/pocketsphinx/chan3.{kind}") for kind in ("sph", "wav"))
    np.testing.assert_array_equal(read_audio(sphere, 11025), read_audio(wav, 11025))
