import io
import tempfile

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from media import encode

from asrtk.base import limits
from asrtk.base.errors import AsrtkError, UsageError, UtteranceError
from asrtk.corpus.audio import given as given_audio
from asrtk.corpus.audio.given import as_recording
from asrtk.corpus.audio.samples import duration, read_audio
from asrtk.corpus.datadir import write_data
from asrtk.corpus.in_memory import data_in_memory

RATE = 16000
PCM = np.random.default_rng(0).integers(-9000, 9000, RATE).astype(np.int16)
FLOATS = PCM / 32768


class Pipe:
    """It cannot seek, and gives less than it is asked for."""

    def __init__(self, content):
        self.rest = content

    def read(self, count):
        block, self.rest = self.rest[:1000], self.rest[1000:]
        return block


def encoded(form="WAV"):
    buffer = io.BytesIO()
    soundfile.write(buffer, PCM, RATE, format=form)
    return buffer


@pytest.mark.parametrize(
    "audio",
    [
        PCM,
        PCM.astype(">i2"),
        PCM.astype(np.int32),
        PCM.astype(np.int32) << 16,
        (PCM.astype(np.int32) + 32768).astype(np.uint16),
        PCM.tolist(),
        FLOATS,
        FLOATS.tolist(),
        FLOATS[None, None],
        np.stack([FLOATS, FLOATS]),
        np.stack([PCM, PCM], axis=1),
        PCM.tobytes(),
        memoryview(PCM),
    ],
    ids=lambda audio: type(audio).__name__,
)
def test_every_form_of_the_same_samples_reads_the_same_with_no_file(audio, monkeypatch):
    monkeypatch.delattr(tempfile, "TemporaryFile")
    assert np.array_equal(read_audio(as_recording(audio, RATE), RATE), PCM)


def test_a_tensor_that_needs_gradients_is_read():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(FLOATS[None], requires_grad=True)
    assert np.array_equal(read_audio(as_recording(tensor, RATE), RATE), PCM)
    assert duration(as_recording(tensor.bfloat16(), RATE)) == 1


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(100, 3000), st.integers(1, 3), st.sampled_from([8000, 16000, 44100]), st.booleans())
def test_an_array_reads_as_its_file_does(frames, channels, rate, transposed):
    samples = np.random.default_rng(frames).integers(-9000, 9000, (frames, channels)).astype(np.int16)
    soundfile.write(file := io.BytesIO(), samples, rate, format="WAV")
    held = as_recording(samples.T if transposed else samples, rate)
    assert np.array_equal(read_audio(held, RATE), read_audio(as_recording(file), RATE))


def test_the_caller_may_reuse_its_buffer():
    buffer = FLOATS.astype(np.float32)
    recording = as_recording(buffer, RATE)
    buffer[:] = 0
    assert np.array_equal(read_audio(recording, RATE), PCM)


@pytest.mark.parametrize(
    "container, codec",
    [("flac", "flac"), ("mp3", "mp3"), ("ipod", "aac"), ("adts", "aac"), ("webm", "libopus")],
)
def test_encoded_bytes_read_as_their_file_does(tmp_path, container, codec):
    path = encode(tmp_path / "a", FLOATS, RATE, container, codec, 48000, False)
    expected, content = read_audio(as_recording(path), RATE), path.read_bytes()
    for audio in content, bytearray(content), io.BytesIO(content), Pipe(content):
        assert np.array_equal(read_audio(as_recording(audio, 8000), RATE), expected)


def test_bare_samples_that_begin_like_an_mp3_frame_are_samples():
    samples = np.concatenate([np.frombuffer(b"\xff\xfb", "<i2"), PCM % 100])
    assert np.array_equal(read_audio(as_recording(samples.tobytes(), RATE), RATE), samples)


def test_a_long_stream_leaves_memory_and_an_endless_one_is_refused(monkeypatch):
    monkeypatch.setattr(given_audio, "_MOST_BYTES_IN_MEMORY", 5000)
    assert np.array_equal(read_audio(as_recording(Pipe(encoded().getvalue())), RATE), PCM)
    monkeypatch.setattr(limits, "MAX_STREAM_BYTES", 9000)
    with pytest.raises(AsrtkError, match="limit of 9,000 bytes"):
        as_recording(Pipe(encoded().getvalue()))


@pytest.mark.parametrize(
    "audio, rate, cause",
    [
        (FLOATS, None, "give `rate=`"),
        (FLOATS, 16, "whole number of Hz"),
        (FLOATS, "16000", "whole number of Hz"),
        (PCM.astype(float), RATE, "divide them by 32768"),
        (np.zeros((2, 3, 100)), RATE, r"shape \(2, 3, 100\)"),
        (np.zeros((80, 3000)), RATE, "not one recording"),
        (FLOATS.astype(complex), RATE, "holds complex"),
        ((RATE, FLOATS), None, "parts differ"),
        (None, RATE, "found NoneType"),
        ({"array": FLOATS}, RATE, "found dict"),
        (io.StringIO("RIFF"), None, '"rb"'),
    ],
)
def test_wrong_audio_is_refused_with_the_cause(audio, rate, cause):
    with pytest.raises(UsageError, match=cause):
        as_recording(audio, rate)


@pytest.mark.parametrize(
    "audio, cause",
    [
        ([], "holds no samples"),
        (b"", "has no bytes"),
        (np.full(99, np.nan), "NaN"),
        (encoded().getvalue()[:5000], "cut off"),
    ],
    ids=["no samples", "no bytes", "NaN", "cut off"],
)
def test_a_bad_recording_is_one_bad_utterance(audio, cause):
    recording = as_recording(audio, RATE)
    with pytest.raises(UtteranceError, match=cause):
        read_audio(recording, RATE)


def test_data_keeps_the_order_given_and_takes_text_as_typed(tmp_path):
    data = data_in_memory([PCM] * 10, ["Cafe\u0301,\u00a0please.\n"] * 10, rate=RATE, speaker="Ann Lee")
    ids = [utterance.id for utterance in data.utterances]
    assert ids == sorted(ids) and data.transcripts[ids[9]] == ["Café,", "please."]
    assert data.names_speakers and data.utterances[0].speaker == "Ann_Lee"
    with pytest.raises(AsrtkError, match="is not a file"):
        write_data(tmp_path / "data", data)
    with pytest.raises(UsageError, match="2 recordings but 1 transcripts"):
        data_in_memory([PCM, PCM], ["one"], rate=RATE)


def test_data_is_told_apart_by_its_sound():
    first, same, other = (data_in_memory([samples], rate=RATE) for samples in (PCM, PCM.copy(), -PCM))
    assert first.identity == same.identity != other.identity
    assert first.transcripts is None and not first.names_speakers
