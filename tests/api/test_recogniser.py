"""`Recogniser.transcribe` and `adapt`, with every kind of model."""

import io
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from networks import RATE, SENTENCES, WHISPER, published, random_ctc, say
from tiny import RATE as DIGITS_RATE

import asrtk as package
from asrtk import AsrtkError, Cancelled, Recogniser
from asrtk.base.batch import granted_cores, log


@pytest.fixture(scope="module")
def sentences():
    return [np.asarray(samples, np.int16) for samples in say(SENTENCES)]


def digits(part, speaker, kind=""):
    names = [name for name in part.times if name.startswith(f"{speaker}-{kind}")]
    return [(soundfile.read(part.audio(name))[0], " ".join(part.words(name))) for name in names]


@pytest.fixture(scope="module", params=["gaussian", "hybrid", "en-us", "ctc", "whisper"])
def setting(request, tiny, sentences, tmp_path_factory):
    """A recogniser, (16-bit samples, transcript) pairs for it, and their rate."""
    if request.param in ("gaussian", "hybrid"):
        model = tiny.phone_model if request.param == "gaussian" else tiny.hybrid
        pairs = [
            (np.rint(audio * 32768).astype("i2"), text)
            for audio, text in digits(tiny.adapt, "carib", "string")
        ]
        return Recogniser(model, jobs=1), pairs, DIGITS_RATE
    pairs, folder = list(zip(sentences, SENTENCES, strict=True))[1:3], tmp_path_factory.mktemp("model")
    if request.param == "en-us":
        pytest.importorskip("pocketsphinx")
        (folder / "g.jsgf").write_text(f"#JSGF V1.0; grammar g; public <s> = {' | '.join(SENTENCES)};")
        return Recogniser("en-us", grammar=folder / "g.jsgf", jobs=1), pairs, RATE
    pytest.importorskip("torch")
    return (
        Recogniser(random_ctc(folder) if request.param == "ctc" else published(WHISPER), jobs=1),
        pairs,
        RATE,
    )


@pytest.fixture(scope="module")
def counting(tiny):
    return Recogniser(tiny.phone_model, jobs=1)


def test_every_form_of_audio_gives_the_timed_words_of_its_file(setting, tmp_path):
    recogniser, ((samples, _), *_), rate = setting
    soundfile.write(path := tmp_path / "a.wav", samples, rate)
    heard = recogniser.transcribe(path, language="en")
    assert (
        heard.text
        == recogniser.decode(path, language="en")["a"]
        == " ".join(word.text for word in heard.words)
    )
    assert heard.words and heard.language == "en"
    for word in heard.words:
        assert 0 <= word.start < word.end <= len(samples) / rate + 0.03 and 0 <= word.probability <= 1
    forms = [np.stack([samples, samples]) / 32768, path.read_bytes(), io.BytesIO(path.read_bytes())]
    assert recogniser.transcribe(forms, rate=rate, language="en") == [heard] * len(forms)


def test_threads_with_their_own_adaptations_languages_and_terms_get_what_they_get_alone(setting):
    recogniser, pairs, rate = setting
    shares = []
    me = recogniser.adapt(pairs, rate=rate, language="en", check=False, rounds=1, progress=shares.append)
    assert shares == sorted(set(shares)) and (shares[0], shares[-1]) == (0, 1) and len(shares) > 2
    samples = pairs[0][0]
    stock = recogniser.transcribe(samples, rate=rate, language="en")
    term = max(stock.text.split(), key=len).strip(".").swapcase()
    other_language = "en" if "en-us" in repr(recogniser) else "de"
    calls = [
        {"language": "en"},
        {"adaptation": me, "language": "en"},
        {"words": [term], "language": "en"},
        {"language": other_language},
    ]

    def heard(options):
        return recogniser.transcribe(samples, rate=rate, **options)

    alone = list(map(heard, calls))
    assert alone[0] == stock != alone[1] and alone[3].language == other_language
    assert term in alone[2].text and term not in stock.text
    with ThreadPoolExecutor(len(calls)) as pool:
        assert list(pool.map(heard, calls)) == alone


def test_a_cancelled_adaptation_leaves_the_model_as_it_was(setting):
    recogniser, pairs, rate = setting
    before, stop = recogniser.transcribe(pairs[0][0], rate=rate, language="en"), threading.Event()
    with pytest.raises(Cancelled):
        recogniser.adapt(
            pairs, rate=rate, check=False, cancel=stop, progress=lambda share: share and stop.set()
        )
    assert recogniser.transcribe(pairs[0][0], rate=rate, language="en") == before


def test_word_times_are_those_at_which_the_words_were_said(tiny, counting):
    heard = counting.transcribe(tiny.train.audio("m1-string00"))
    for word, (text, start, end) in zip(heard.words, tiny.train.times["m1-string00"], strict=True):
        assert word.text == text and (word.start, word.end) == pytest.approx((start, end), abs=0.12)


def test_pairs_are_tested_and_the_file_keeps_the_reports_and_terms(tiny, counting, tmp_path):
    test = digits(tiny.test, "carib")
    me = counting.adapt(digits(tiny.adapt, "carib"), rate=DIGITS_RATE, test=test, words=["SEVEN"])
    assert me.test.words == sum(len(text.split()) for _, text in test)
    assert me.test.errors_after < me.test.errors_before
    me.save(tmp_path / "me.h5")
    loaded = counting.load_adaptation(tmp_path / "me.h5")
    assert (loaded.reports, loaded.test) == (me.reports, me.test)
    seven = next(audio for audio, text in test if text == "seven")
    assert counting.transcribe(seven, tmp_path / "me.h5", rate=DIGITS_RATE).text == "SEVEN"


def test_recordings_alone_adapt_without_supervision(tiny, counting):
    recordings = [audio for audio, _ in digits(tiny.adapt, "scot")]
    assert counting.adapt(recordings, rate=DIGITS_RATE, unsupervised=True).reports[0].utterances


def test_a_damaged_recording_is_logged_once_under_its_place_in_the_list(setting, caplog, monkeypatch):
    recogniser, ((samples, _), *_), rate = setting
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    monkeypatch.setattr(log, "propagate", False)
    _, damaged = recogniser.transcribe([samples[: rate // 2], np.full(rate, np.nan)], rate=rate)
    skips = [message for message in caplog.messages if message.startswith("skipping")]
    assert "NaN" in damaged.error and skips == [f"skipping recording 2: {damaged.error}"]


def test_digital_silence_has_no_words(counting):
    heard = counting.transcribe(np.zeros(DIGITS_RATE), rate=DIGITS_RATE)
    assert (heard.text, heard.words, heard.error) == ("", [], None)


def test_one_bad_recording_does_not_stop_a_list(tiny, counting):
    good, bad = counting.transcribe([tiny.train.audio("m1-word07"), b""])
    assert (good.text, good.error, bad.text) == ("seven", None, "") and "recording 2" in bad.error


def test_the_options_that_messages_name_are_arguments(tiny, counting, tmp_path):
    soundfile.read(tiny.train.audio("m1-word07"), dtype="int16")[0].astype(">i2").tofile(
        raw := tmp_path / "a.raw"
    )
    with pytest.raises(AsrtkError, match="raw_rate="):
        counting.transcribe(raw)
    assert counting.transcribe([raw, raw], raw_rate=DIGITS_RATE, raw_format="s16be")[1].text == "seven"
    (tmp_path / "words").write_bytes("SEVEN".encode("utf-16-le"))
    recogniser = Recogniser(tiny.phone_model, words=tmp_path / "words", encoding="utf-16-le")
    assert recogniser.transcribe(tiny.train.audio("m1-word07")).text == "SEVEN"


SAMPLES = np.random.default_rng(0).normal(0, 0.1, 8000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.transcribe(SAMPLES), "give `rate=`"),
        (lambda model: model.transcribe((SAMPLES, 8000)), "their rate as `rate=`"),
        (lambda model: model.transcribe(SAMPLES, 8000, rate=8000), "`adaptation=` must be an Adaptation"),
        (lambda model: model.transcribe(None), "found NoneType"),
        (lambda model: model.transcribe("."), "is a folder"),
        (lambda model: model.transcribe("missing.wav"), "missing.wav"),
        (lambda model: model.transcribe("UklGR" * 1000), r"^\w{40}\.\.\.: .* `audio=`: File name too long$"),
        (lambda model: model.transcribe([b""]), "none of the recordings"),
        (lambda model: model.transcribe(SAMPLES, rate=8000, words="Özdemir"), "a list of terms"),
        (lambda model: model.transcribe(SAMPLES, rate=8000, words=[7]), "a list of strings"),
        (lambda model: model.transcribe(SAMPLES, rate=8000, language=7), "a code such as"),
        (lambda model: model.decode(SAMPLES), "`transcribe`"),
        (lambda model: model.adapt(SAMPLES, rate=8000), "pairs"),
        (lambda model: model.adapt([SAMPLES], rate=8000), "item 1 is no pair"),
        (lambda model: model.adapt([], rate=8000), "no recordings"),
        (lambda model: model.adapt([(SAMPLES, "one")], rate=8000, progress=True), "a function"),
        (lambda model: model.adapt([(SAMPLES, "one")], rate=8000, rounds=0), "from 1 to 50"),
        (lambda model: model.adapt(".", progress=lambda _: model.decode(".")), "cannot be called from"),
        (lambda model: model.export("onnx", "out"), "export it for"),
        (lambda model: Recogniser(None), "must be a path"),
        (lambda model: Recogniser("en-us", jobs=-1), "whole number"),
    ],
)
def test_a_wrong_argument_is_named(counting, call, message):
    with pytest.raises(AsrtkError, match=message):
        call(counting)


def test_every_public_name_has_an_example():
    named = [getattr(package, name) for name in package.__all__ if name != "__version__"]
    methods = [method for name, method in vars(Recogniser).items() if not name.startswith("_")]
    assert [thing for thing in (*named, *methods) if ">>>" not in thing.__doc__] == []


def test_the_default_number_of_threads_respects_openmps(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    unlimited = granted_cores()
    for value, expected in ("1", 1), ("1,4", 1), ("many", unlimited), ("0", unlimited), ("9999", unlimited):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert granted_cores() == expected


def test_using_a_network_leaves_the_settings_of_other_libraries(tmp_path):
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")

    def settings():
        variables = {name: value for name, value in os.environ.items() if "CACHE_CAPACITY" in name}
        logs = transformers.logging
        return logs.get_verbosity(), logs.is_progress_bar_enabled(), torch.get_num_threads(), variables

    before = settings()
    Recogniser(random_ctc(tmp_path), jobs=torch.get_num_threads() + 1).transcribe(SAMPLES, rate=8000)
    assert settings() == before and before[:2] == (transformers.logging.WARNING, True)


def test_opening_whisper_imports_no_pytorch():
    script = (
        f"import asrtk, sys; asrtk.Recogniser({str(published(WHISPER))!r}); print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
