"""Audio that arrives in pieces, against libsndfile and soxr on the whole of it."""

import io
import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from asrtk.base.errors import AsrtkError
from asrtk.corpus.audio.live import LiveAudio
from asrtk.corpus.audio.microphone import microphone_audio
from asrtk.corpus.audio.pcm import PcmDecoder, PcmFormat
from asrtk.corpus.audio.pipe import pcm_pieces

SAMPLES = np.random.default_rng(0).uniform(-0.5, 0.5, (1001, 3))


class Trickle(io.BytesIO):
    """Like a pipe, it gives less than is asked for."""

    def __init__(self, content, most):
        super().__init__(content)
        self.most = most

    def read(self, count):
        return super().read(min(count, self.most))


def encoded(samples, rate=16000, subtype="PCM_16", container="WAV"):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=container)
    return file.getvalue()


def streamed(content, most=997, **raw):
    decoder = PcmDecoder(16000)
    blocks = [decoder.decode(*piece) for piece in pcm_pieces(Trickle(content, most), "the pipe", **raw)]
    return np.concatenate([*blocks, decoder.flush()])


@given(
    st.sampled_from(["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"]),
    st.sampled_from(["WAV", "WAVEX", "RF64"]),
    st.sampled_from([8000, 16000, 22050, 48000]),
    st.integers(1, 3),
    st.integers(31, 5000),
)
def test_wav_in_pieces_is_the_same_as_whole(subtype, container, rate, channels, most):
    content = encoded(SAMPLES[:, :channels], rate, subtype, container)
    whole = soundfile.read(io.BytesIO(content), always_2d=True)[0].mean(axis=1)
    expected = soxr.resample(whole, rate, 16000)
    np.testing.assert_allclose(streamed(content, most)[: len(expected)], expected, atol=0.02)


@pytest.mark.parametrize("length", [0, 100, 0x7FFFF000, 0xFFFFFFFF])
def test_a_length_that_the_writer_could_not_know_is_ignored(length):
    content = encoded(SAMPLES[:, 0])
    np.testing.assert_array_equal(
        streamed(content[:40] + struct.pack("<I", length) + content[44:]), streamed(content)
    )


def test_joined_wav_files_give_their_samples_and_not_their_tags():
    tagged = encoded(SAMPLES[:, 0]) + b"LIST\4\0\0\0INFO"
    assert len(streamed(tagged + encoded(SAMPLES[:1000], 8000))) == 1001 + 2000


def test_bare_samples_take_the_form_given():
    content = (SAMPLES[:, 0] * 32768).astype(">i2").tobytes()
    np.testing.assert_allclose(streamed(content, 33, raw_format="s16be"), SAMPLES[:, 0], atol=1e-4)
    assert len(streamed(content, raw_rate=8000)) == 2002


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"", "is empty"),
        (encoded(SAMPLES, container="FLAC"), "is FLAC audio"),
        (encoded(SAMPLES[:, 0], subtype="IMA_ADPCM"), "is compressed"),
        (encoded(SAMPLES)[:30], "its WAV header is cut off"),
        (encoded(SAMPLES, rate=5), "has a rate of 5 Hz"),
    ],
    ids=range(5),
)
def test_what_cannot_be_streamed_is_named(content, cause):
    with pytest.raises(AsrtkError, match=f"the pipe: {cause}"):
        streamed(content)


@given(st.integers(0, 60), st.binary(min_size=1, max_size=4), st.integers(0, 200))
def test_a_damaged_header_gives_samples_or_a_clear_error(at, damage, kept):
    content = encoded(SAMPLES[:20], subtype="FLOAT")
    try:
        assert np.isfinite(streamed((content[:at] + damage + content[at + len(damage) :])[:kept])).all()
    except AsrtkError as error:
        assert str(error).startswith("the pipe: ")


def test_a_minute_waits_for_a_slow_model_and_then_the_loss_is_told(caplog):
    audio = LiveAudio("the microphone")
    for _ in range(100):
        audio.add(bytes(2000), PcmFormat(1000), wait=False)
    audio.end()
    assert sum(map(len, audio.blocks(1000))) == 60_000
    assert caplog.text.count("some audio was lost") == 1


class UnpluggedStream:
    def __init__(self, callback, finished_callback, **settings):
        self.callback, self.finished_callback = callback, finished_callback

    def start(self):
        self.callback(SAMPLES[:, :2].astype("<f4").tobytes(), 1001, None, SimpleNamespace(input_overflow=0))
        self.finished_callback()

    def close(self):
        pass


def sound_cards(*devices):
    def query_devices(wanted=None, kind=None):
        if kind and wanted not in (None, 0):
            raise ValueError(wanted)
        return devices[0] if kind else devices

    return SimpleNamespace(
        query_devices=query_devices, RawInputStream=UnpluggedStream, PortAudioError=OSError
    )


HEADSET = {"index": 0, "name": "headset", "max_input_channels": 8, "default_samplerate": 16000.0}


def test_a_microphone_that_stops_gives_its_audio_and_then_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", sound_cards(HEADSET))
    with microphone_audio("0") as audio:
        heard = np.concatenate(list(audio.blocks(16000)))
    np.testing.assert_allclose(heard, SAMPLES[:, :2].mean(axis=1), atol=1e-6)
    with pytest.raises(AsrtkError, match="headset: stopped"):
        audio.raise_failure()


@pytest.mark.parametrize(
    "module, advice",
    [
        (None, "`listen` extra"),
        (sound_cards(), "found no microphone"),
        (sound_cards(HEADSET), "0: headset"),
    ],
)
def test_a_microphone_that_is_lacking_says_what_to_do(monkeypatch, module, advice):
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    with pytest.raises(AsrtkError, match=advice), microphone_audio("webcam"):
        pass


def test_a_lack_of_portaudio_says_what_to_install(monkeypatch, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(AsrtkError, match="libportaudio2"), microphone_audio(None):
        pass
