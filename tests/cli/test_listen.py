"""asrtk listen, on piped synthetic digits."""

import io
import signal
import subprocess
import sys

import numpy as np
import soundfile
import soxr
from click.testing import CliRunner
from networks import WHISPER, published
from tiny import RATE

from asrtk.adaptation.steps import apply_chain
from asrtk.cli.main import program
from asrtk.corpus.audio.live import LiveAudio
from asrtk.corpus.audio.pcm import PcmFormat
from asrtk.corpus.in_memory import data_in_memory
from asrtk.engines.opening import open_engine
from asrtk.engines.requests import Decoding
from asrtk.frontend.endpoints import EndpointOptions, EnergyDetector, SentenceCutter
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.listen import Listening

NAMES = [f"m1-string0{number}" for number in range(3)]
WITHOUT_NEURAL_EXTRA = """
import sys
sys.modules.update(dict.fromkeys(["torch", "onnxruntime", "faster_whisper", "transformers", "sounddevice"]))
from asrtk.cli.main import main
main()
"""


def speech(part, names):
    """With a second of the recordings' own noise before each."""
    random = np.random.default_rng(0)
    clips = [soundfile.read(part.audio(name), dtype="int16")[0] for name in names]
    parts = [piece for clip in clips for piece in (random.normal(0, 30, RATE), clip)]
    return np.concatenate(parts).astype(np.int16)


def as_wav(samples, rate):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, format="WAV")
    return file.getvalue()


def listen(content, *arguments, code=0):
    call = ["listen", *map(str, arguments), "--input", "-"]
    result = CliRunner().invoke(program, call, content, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def said(tiny):
    return [" ".join(tiny.train.words(name)) for name in NAMES]


def test_each_sentence_is_a_line_at_any_rate(tiny):
    samples = speech(tiny.train, NAMES)
    stereo = np.tile(soxr.resample(samples, RATE, 44100)[:, None], 2)
    assert listen(as_wav(stereo, 44100), tiny.phone_model).stdout.splitlines() == said(tiny)
    assert listen(samples.tobytes(), tiny.phone_model, "--raw-rate", RATE).stdout.splitlines() == said(tiny)


def test_the_word_list_respells(tiny, tmp_path):
    (tmp_path / "words").write_text(f"{said(tiny)[0].split()[0]} => Digit")
    content = as_wav(speech(tiny.train, NAMES[:1]), RATE)
    assert listen(content, tiny.phone_model, "--words", tmp_path / "words").stdout.startswith("Digit ")


def test_online_adaptation_learns_what_decode_does_from_the_same_sentences(asrtk, tiny, tmp_path):
    samples = soxr.resample(speech(tiny.test, [f"carib-string0{n}" for n in range(4)]), RATE, 16000)
    cutter, folder = SentenceCutter(EnergyDetector(), 16000, 0.6), tmp_path / "cut/carib"
    folder.mkdir(parents=True)
    for number, sentence in enumerate([*cutter.add(samples / np.float32(32768)), *cutter.finish()]):
        if sentence.is_final:
            soundfile.write(folder / f"carib-{number:02}.wav", sentence.samples, 16000, "FLOAT")
    online = ("--self-adapt", "online", "--save-adaptation")
    decoded = asrtk("decode", tiny.phone_model, folder.parent, "-", *online, tmp_path / "decoded.h5")
    live = listen(samples.tobytes(), tiny.phone_model, "--detector", "energy", *online, tmp_path / "live.h5")
    assert live.stdout.splitlines() == [line.split(" ", 1)[1] for line in decoded.stdout.splitlines()]
    assert "what 4 sentences taught" in live.stderr
    model, means = open_engine(tiny.phone_model).model, []
    for file in (AdaptationFile(tmp_path / name) for name in ("decoded.h5", "live.h5")):
        means.append(apply_chain(model, file[file.chosen(None)]).mixtures.pools[0].means)
    np.testing.assert_allclose(*means, atol=1e-4)
    assert not np.allclose(means[0], model.mixtures.pools[0].means, atol=1e-2)
    again = listen(samples.tobytes(), tiny.phone_model, "--adaptation", tmp_path / "live.h5")
    assert len(again.stdout.splitlines()) == 4


def test_no_audio_is_an_error_and_silence_a_warning(tiny, tmp_path):
    assert "standard input: is empty" in listen(b"", tiny.phone_model, code=1).stderr
    assert "before any audio" in listen(as_wav(np.zeros(0), RATE), tiny.phone_model, code=1).stderr
    silent = listen(bytes(200_000), tiny.phone_model)
    assert not silent.stdout and "is it muted" in silent.stderr and "no speech" in silent.stderr
    saving = ("--save-adaptation", tmp_path / "me.h5")
    assert "needs --self-adapt online" in listen(b"", tiny.phone_model, *saving, code=2).stderr
    assert "not written" in listen(bytes(99), tiny.phone_model, *saving, "--self-adapt=online", code=1).stderr


def test_lines_come_while_the_pipe_is_open_and_ctrl_c_saves_without_the_neural_extra(tiny, tmp_path):
    call = ["listen", tiny.phone_model, "--input", "-", "--raw-rate", str(RATE), "--self-adapt", "online"]
    call += ["--save-adaptation", tmp_path / "me.h5"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", WITHOUT_NEURAL_EXTRA, *call], **pipes) as process:
        process.stdin.write(speech(tiny.train, NAMES[:1]).tobytes() + bytes(4 * RATE))
        process.stdin.flush()
        assert process.stdout.readline().decode().strip() == said(tiny)[0]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0, process.stderr.read()
    assert AdaptationFile(tmp_path / "me.h5")["speaker"]


def test_whisper_decodes_in_the_pause_and_only_once(tiny, monkeypatch):
    engine, calls = open_engine(published(WHISPER)), []
    monkeypatch.setattr(
        "asrtk.workflows.listen.data_in_memory",
        lambda *given, **named: calls.append(audio.seconds_waiting) or data_in_memory(*given, **named),
    )
    monkeypatch.setattr("asrtk.workflows.listen._KEEPING_UP_SECONDS", np.inf)
    audio, samples = LiveAudio("the test"), np.pad(speech(tiny.train, ["m1-word07"]), (0, 2 * RATE))
    for piece in np.array_split(samples, 100):
        audio.add(piece.tobytes(), PcmFormat(RATE), wait=False)
    audio.end()
    listening = Listening(engine, Decoding(language="en"), [], EndpointOptions())
    assert len(list(listening.sentences(audio))) == 1
    assert len(calls) == 1 and calls[0] > 1.5
