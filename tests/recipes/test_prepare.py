"""The recipes' data preparation: fixed splits, corpora as published, and the simulated line."""

import io
import os
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

ROOT = Path(__file__).resolve().parents[2]
COMMON = ROOT / "recipes" / "common"
CORPORA = Path(os.environ.get("ASRTK_CORPORA") or ROOT.parent / "shared" / "corpora")
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
needs_corpora = pytest.mark.skipif(not CORPORA.is_dir(), reason="set $ASRTK_CORPORA to the corpus folder")


def run(*args):
    return subprocess.run([sys.executable, COMMON / "prepare.py", *args], capture_output=True, text=True)


def prepare(task, out, *options, corpora=CORPORA):
    result = run(task, corpora, out, *options)
    assert result.returncode == 0, result.stderr
    return out


def table(path):
    return dict(line.split(" ", 1) for line in path.read_text().splitlines())


def speakers(data):
    return Counter(table(data / "utt2spk").values())


def size(data):
    text = table(data / "text")
    return len(text), sum(len(words.split()) for words in text.values())


def takes(data):
    return {int(name.split("_")[2]) for name in table(data / "text")}


@pytest.fixture
def published(tmp_path):
    """A miniature of speechocean762 as published: WAV files, 125 test speakers and no bigram."""
    root = tmp_path / "my corpora" / "speechocean762"
    (root / "resource").mkdir(parents=True)
    (root / "WAVE").mkdir()
    (root / "resource/lexicon.txt").write_text("A\tAH0\nA\tAH1\nA\tEY0\n")
    for part, numbers in (("train", range(200, 205)), ("test", range(125))):
        ids = [f"{speaker:04}{n}" for speaker in numbers for n in range(2)]
        (root / part).mkdir()
        (root / part / "wav.scp").write_text("".join(f"{u}\tWAVE/{u}.WAV\n" for u in ids))
        (root / part / "text").write_text("".join(f"{u}\tA A\n" for u in ids))
        (root / part / "utt2spk").write_text("".join(f"{u} {u[:4]}\n" for u in ids))
        for u in ids:
            soundfile.write(root / f"WAVE/{u}.WAV", 0.1 * np.sin(np.arange(800)), 16000)
    return root.parent


@needs_corpora
def test_digits_follow_the_fixed_draws(tmp_path):
    out = prepare("digits", tmp_path)
    assert speakers(out / "train") == {"jackson": 500, "theo": 500}
    assert speakers(out / "test") == dict.fromkeys(["george", "lucas", "nicolas", "yweweler"], 250)
    assert takes(out / "test") == set(range(25))
    assert table(out / "adapt_1_1/text")["george_1_33"] == "one"
    assert takes(out / "adapt_100_2") == {25, *range(41, 50)}
    assert set(speakers(out / "adapt_100_2").values()) == {100}
    audio = table(out / "test/wav.scp")
    assert list(audio) == sorted(audio)
    assert all(Path(path).is_absolute() and Path(path).is_file() for path in audio.values())
    for amount in (10, 20, 40):
        right, wrong = out / f"adapt_{amount}_0", out / f"wrong_{amount}_0"
        assert table(right / "wav.scp") == table(wrong / "wav.scp")
        changed = table(wrong / "text").items() - table(right / "text").items()
        assert len(changed) == amount
        assert all(abs(n - amount / 4) < 1 for n in Counter(u.split("_")[0] for u, _ in changed).values())


@needs_corpora
def test_dev_digits_swap_the_roles(tmp_path):
    out = prepare("digits", tmp_path, "--dev", "george,lucas")
    assert speakers(out / "train") == {"george": 500, "lucas": 500}
    assert set(speakers(out / "test")) == {"jackson", "nicolas", "theo", "yweweler"}
    assert takes(out / "test") == set(range(25, 50))
    assert takes(out / "adapt_100_2") <= set(range(25))


@needs_corpora
def test_intruders_hold_no_digit_and_never_repeat(tmp_path):
    heard = set()
    for out in prepare("intruders", tmp_path / "a"), prepare("intruders", tmp_path / "b", "--dev=theo,lucas"):
        for draw in range(3):
            clean, mixed = out / f"clean_{draw}", out / f"mixed_{draw}"
            assert list(speakers(clean).values()) == [30] * 4
            assert list(speakers(mixed).values()) == [40] * 4
            for name, words in table(mixed / "text").items() - table(clean / "text").items():
                assert name.startswith(table(mixed / "utt2spk")[name] + "_intruder_")
                assert set(words.lower().split()).isdisjoint(DIGITS)
                heard.add(table(mixed / "wav.scp")[name])
    assert len(heard) == 240


@needs_corpora
def test_an4_counts(tmp_path):
    out = prepare("an4", tmp_path)
    assert size(out / "test") == (130, 773)
    assert size(out / "train")[0] == size(out / "dev_train")[0] + size(out / "dev")[0] == 948
    assert (len(speakers(out / "dev_train")), len(speakers(out / "dev"))) == (60, 14)
    assert "A EY" in (out / "lexicon.txt").read_text().splitlines()
    assert "\\1-grams:" in (out / "lm.arpa").read_text()


@needs_corpora
def test_learners_counts(tmp_path):
    out = prepare("learners", tmp_path)
    assert size(out / "test") == (630, 3999)
    assert [len(speakers(out / name)) for name in ("train", "dev_train", "dev_test")] == [125, 100, 25]
    assert list(speakers(out / "adapt_3").values()) == [3] * 63
    assert speakers(out / "dev_train").keys().isdisjoint(speakers(out / "dev_test"))
    for prefix in ("", "dev_"):
        assert table(out / f"{prefix}adapt_10/text").keys().isdisjoint(table(out / f"{prefix}test/text"))


def test_published_speechocean_is_cut_to_the_same_subset(published, tmp_path):
    out = tmp_path / "out"
    assert "prompts.arpa is missing" in run("learners", published, out).stderr
    assert list(speakers(out / "test")) == [f"{n:04}" for n in range(0, 125, 2)]
    assert len(table(out / "prompts.txt")) == 260
    assert (out / "lexicon.txt").read_text() == "A AH\nA EY\n"


def test_rerun_touches_only_what_changed(published, tmp_path):
    def snapshot():
        out = prepare("telephone", tmp_path / "out", corpora=published)
        return {path: (path.stat().st_mtime_ns, path.stat().st_ino) for path in out.glob("*/*")}

    before = snapshot()
    soundfile.write(published / "speechocean762/WAVE/00001.WAV", np.zeros(800), 16000)
    assert [path.name for path, state in snapshot().items() if state != before[path]] == ["00001.wav"]


@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        (["an4"], 1, "an4 is not in"),
        (["telephone"], 1, "cannot read"),
        (["digits", "--dev", "theo,theo"], 2, "give two of"),
        (["an4", "--dev", "theo,lucas"], 2, "--dev is for digits"),
    ],
)
def test_errors_have_no_traceback(published, tmp_path, args, status, message):
    (published / "speechocean762/WAVE/00001.WAV").write_text("not audio")
    result = run(*args, published, tmp_path / "out")
    assert result.returncode == status
    assert message in result.stderr and "Traceback" not in result.stderr


def send_tone(hertz, amplitude=0.3, name="a"):
    transmit = runpy.run_path(str(COMMON / "simulated_line.py"))["transmit"]
    return io.BytesIO(transmit(amplitude * np.sin(2 * np.pi * hertz * np.arange(32000) / 16000), 16000, name))


def test_simulated_line_is_mu_law_seeded_by_id():
    info = soundfile.info(send_tone(1000))
    assert (info.samplerate, info.subtype, info.frames) == (8000, "ULAW", 16000)
    assert send_tone(1000).read() == send_tone(1000).read() != send_tone(1000, name="b").read()


@pytest.mark.parametrize(
    ("hertz", "low", "high"), [(100, 0, 0.02), (500, 0.95, 1.05), (3000, 0.95, 1.05), (3800, 0, 0.02)]
)
def test_simulated_line_passes_only_its_band(hertz, low, high):
    assert low <= soundfile.read(send_tone(hertz))[0].std() / (0.3 / np.sqrt(2)) <= high


@pytest.mark.parametrize("amplitude", [0.05, 1.0])
def test_simulated_line_has_20_db_snr_even_at_full_scale(amplitude):
    power = np.abs(np.fft.rfft(soundfile.read(send_tone(1000, amplitude))[0][8000:])) ** 2
    assert 10 * np.log10(power[1000] / (power.sum() - power[1000])) == pytest.approx(20, abs=0.5)
