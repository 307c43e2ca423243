"""Awkward speech, words and speakers, taken through the commands."""

import json
import re

import h5py
import numpy as np
import pytest
import soundfile
import soxr
from tiny import RATE

from asrtk.confidence.table import read_weights
from asrtk.corpus.labels.readers import read_label_file
from asrtk.corpus.labels.transcripts import read_transcripts
from asrtk.workflows.demo.synthesis import with_noise

READERS_OF_TEXT = ("align", "score-confidence", "accumulate-stats", "adapt", "adapt-ann")


@pytest.fixture
def data(tmp_path):
    """Write a data directory from {id: (speaker, samples, words)}."""

    def write(utterances, rate=RATE, name="data"):
        (folder := tmp_path / name).mkdir()
        tables = {"wav.scp": [], "utt2spk": [], "text": []}
        for number, (utterance, (speaker, samples, words)) in enumerate(utterances.items()):
            soundfile.write(folder / f"{number}.wav", samples.astype(np.int16), rate)
            for table, value in zip(tables.values(), (f"{number}.wav", speaker, words), strict=True):
                table.append(f"{utterance} {value}\n")
        for table, lines in tables.items():
            (folder / table).write_text("".join(lines))
        return folder

    return write


def utterances_of(part, speaker):
    return {
        name: (speaker, soundfile.read(part.audio(name), dtype="int16")[0], " ".join(part.words(name)))
        for name in part.times
        if name.startswith(speaker)
    }


@pytest.fixture
def scot(tiny):
    return utterances_of(tiny.adapt, "scot")


@pytest.fixture
def read_text_with(asrtk, tiny, tmp_path):
    def run(command, folder, code=0):
        model = tiny.hybrid if command == "adapt-ann" else tiny.phone_model
        text = [] if command == "adapt" else [folder / "text"]
        return asrtk(command, model, folder, *text, tmp_path / "out", code=code).stderr

    return run


@pytest.fixture
def decoded(asrtk, tiny, tmp_path):
    def run(flag, text, code=0):
        (tmp_path / "language").write_text(text)
        return asrtk("decode", tiny.phone_model, tiny.test.feats, "-", flag, tmp_path / "language", code=code)

    return run


def test_a_language_model_or_grammar_in_other_case_than_the_lexicon(decoded, tiny):
    arpa = tiny.lm.read_text()
    capitals = re.sub(r"(?<=\s)[a-z]{3,5}(?=\s)(?! \d+=)", lambda word: word[0].upper(), arpa)
    assert "SEVEN" in capitals and decoded("--lm", capitals).stdout == decoded("--lm", arpa).stdout
    rule = "#JSGF V1.0; grammar g; public <s> = ({})+;".format
    assert decoded("--grammar", rule("ONE | Two")).stdout == decoded("--grammar", rule("one | two")).stdout


def test_words_that_the_lexicon_lacks(decoded, tiny, tmp_path):
    foreign = "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 uno\n\\end\\\n"
    message = decoded("--lm", foreign, code=1).stderr
    assert f"{tmp_path / 'language'} shares no word with the lexicon of {tiny.phone_model}" in message
    assert "cannot be recognised: uno" in decoded("--lm", tiny.lm.read_text().replace("one", "uno")).stderr
    assert re.search(
        "language: words that .*: uno", decoded("--grammar", "public <s> = two | uno;", 1).stderr
    )


def test_noise_and_speech_outside_the_grammar_give_nothing_or_low_confidence(asrtk, tiny, data, tmp_path):
    (tmp_path / "grammar").write_text("public <s> = one | nine;")
    utterances = utterances_of(tiny.train, "m1")
    utterances["noise"] = ("other", np.random.default_rng(0).normal(0, 2000, RATE), "")
    flags = ["--grammar", tmp_path / "grammar", "--confidence", tmp_path / "conf", "--reject", "drop"]
    asrtk("decode", tiny.phone_model, data(utterances), tmp_path / "hyp", *flags)
    kept, weights = read_transcripts(tmp_path / "hyp"), read_weights(tmp_path / "conf")
    inside = {name: [words] for name, (_, _, words) in utterances.items() if words in ("one", "nine")}
    assert inside.items() <= kept.items() and not kept.get("noise")
    strings = [name for name in utterances if "string" in name]
    assert all(name not in kept and weights[name][0].weight == 0 for name in strings)


def test_a_dying_search_gives_a_named_empty_result(asrtk, tiny, data, scot, tmp_path):
    (tmp_path / "grammar").write_text("public <s> = (one | two | three)+;")
    scot["blip"] = ("scot", scot["scot-word01"][1][1500:1900], "")
    call = ("decode", tiny.phone_model, "--grammar", tmp_path / "grammar")
    result = asrtk(*call, data(scot), "-")
    assert "blip" in result.stdout.splitlines() and "scot-word02 two" in result.stdout.splitlines()
    assert "skipping blip: no result" in result.stderr and "1 skipped" in result.stderr
    alone = data({"blip": scot["blip"]}, name="alone")
    assert "no usable utterance" in asrtk(*call, alone, tmp_path / "hyp", code=1).stderr
    assert not (tmp_path / "hyp").exists()


@pytest.mark.parametrize("command", READERS_OF_TEXT)
def test_unusable_utterances_are_named_and_the_rest_goes_on(read_text_with, data, scot, command):
    samples = scot["scot-word01"][1]
    bad = {
        "unknown words": ("scot", samples, "uno 42 uno"),
        "too short for its words": ("scot", samples[:2500], "seven " * 10),
        "silent": ("scot", 0 * samples, "one"),
        "empty audio": ("scot", samples[:0], "one"),
    }
    utterances = {f"bad{number}": utterance for number, utterance in enumerate(bad.values())}
    log = read_text_with(command, data(scot | utterances))
    assert all(f"bad{number}: {reason}" in log for number, reason in enumerate(bad))
    assert f" {len(scot)} utterances" in log and re.search("4 skipped|left out 4", log)
    assert "uno (2)" in log
    assert "Error: " in read_text_with(command, data(utterances, name="bad"), code=1)


def test_the_text_of_another_clip_is_set_aside_or_weighs_little(read_text_with, data, scot, tmp_path):
    scot["scot-string01"] = (*scot["scot-string01"][:2], "eight two eight")
    folder = data(scot)
    assert "left out scot-string01: the transcript does not match" in read_text_with("adapt", folder)
    (tmp_path / "out").unlink()
    read_text_with("score-confidence", folder)
    weights = {name: spans[0].weight for name, spans in read_weights(tmp_path / "out").items()}
    assert weights.pop("scot-string01") < 0.5 < min(weights.values())


def test_runs_of_exact_zeros_keep_true_word_times(asrtk, tiny, data, tmp_path):
    name = "m1-string00"
    speaker, samples, words = utterances_of(tiny.train, "m1")[name]
    times, zeros = tiny.train.times[name], np.zeros(2 * RATE)
    gap = round(RATE * (times[0][2] + times[1][1]) / 2)
    folder = data(
        {name: (speaker, np.concatenate([zeros, samples[:gap], zeros, samples[gap:], zeros]), words)}
    )
    asrtk("extract-mfcc", folder, tmp_path / "feats")
    with h5py.File(tmp_path / "feats") as file:
        assert np.isfinite(file["statics"][...]).all()
    asrtk("align", tiny.phone_model, tmp_path / "feats", folder / "text", tmp_path / "aligned")
    asrtk("decode", tiny.phone_model, tmp_path / "feats", tmp_path / "hyp", "--ctm", tmp_path / "decoded")
    for ctm in ("aligned", "decoded"):
        rows = [line.split() for line in (tmp_path / ctm).read_text().splitlines()]
        for row, (word, start, end), shift in zip(rows, times, (2, 4, 4), strict=True):
            found = (float(row[2]), float(row[2]) + float(row[3]))
            assert row[4] == word and found == pytest.approx((start + shift, end + shift), abs=0.15)


def test_narrowband_audio_with_a_wideband_model_is_warned_of(asrtk, data, scot, tmp_path):
    random = np.random.default_rng(0)
    upsampled = {n: (s, soxr.resample(x / 1.0, RATE, 16000), words) for n, (s, x, words) in scot.items()}
    hissing = {
        n: (s, with_noise(x + random.normal(0, 300, len(x)), random), w) for n, (s, x, w) in upsampled.items()
    }
    wide, model = data(hissing, 16000, "wide"), tmp_path / "model"
    asrtk("train-hmm", wide, wide / "text", model)
    assert "4 kHz" not in asrtk("decode", model, wide, "-").stderr
    for folder in (data(scot), data(upsampled, 16000, "upsampled")):
        calls = (
            ["extract-mfcc", folder, tmp_path / "feats", "--like", model],
            ["decode", model, folder, "-"],
            ["decode", model, tmp_path / "feats", "-"],
        )
        assert all("no sound above 4 kHz" in asrtk(*call).stderr for call in calls)


def test_a_config_that_contradicts_the_model_gives_both_values(asrtk, tiny, tmp_path):
    (tmp_path / "conf").write_text("[extract-mfcc]\nsample_rate = 16000\n")
    flags = ["--like", tiny.phone_model, "--config", tmp_path / "conf"]
    message = asrtk("extract-mfcc", tiny.test.data, tmp_path / "out", *flags, code=1).stderr
    assert f"{tiny.phone_model}: sample_rate 16000 against 8000" in message


@pytest.mark.parametrize(
    "method", ["adapt-smap", "adapt-mllr", "adapt-mllr --form full", "adapt-mllr --constrained", "adapt"]
)
def test_speakers_with_few_constant_or_no_frames_leave_the_others_alone(
    asrtk, tiny, data, scot, tmp_path, method
):
    samples, model = scot["scot-word08"][1], tiny.phone_model
    poor = {
        "a": ("few", samples[800:2000], "eight"),
        "b": ("hum", 3000 * np.sin(np.arange(RATE) * 2 * np.pi * 130 / RATE), "one"),
        "c": ("mute", np.full(RATE, 100), "one"),
        "d": ("pause", samples[:700], ""),
    }
    for name, utterances in {"alone": scot, "mixed": scot | poor}.items():
        folder = source = data(utterances, name=name)
        log = ""
        if method != "adapt":
            log = asrtk("accumulate-stats", model, folder, folder / "text", source := folder / "stats").stderr
        log += asrtk(*method.split(), model, source, folder / "adapt").stderr
        asrtk("apply-adaptation", model, folder / "adapt", folder / "scot", "--speaker", "scot")
    alone, mixed = (
        json.loads(asrtk("info", tmp_path / n / "scot", "--json").stdout) for n in ("alone", "mixed")
    )
    assert alone["model_fingerprint"] == mixed["model_fingerprint"]
    assert "c: silent" in log and all(f"{speaker}: " in log for speaker in ("few", "hum", "pause"))
    for speaker in ("few", "hum", "pause"):
        flags = ["--adaptation", folder / "adapt", "--speaker", speaker]
        assert len(asrtk("decode", model, tmp_path / "alone", "-", *flags).stdout.splitlines()) == len(scot)


def test_no_usable_frames_is_an_error(asrtk, tiny, tmp_path):
    rows = "".join(f"{name}\t0\n" for name in tiny.adapt.times)
    (conf := tmp_path / "conf").write_text("utterance\tweight\n" + rows)
    call = ("accumulate-stats", tiny.phone_model, tiny.adapt.feats, tiny.adapt.text, "--confidence", conf)
    assert f"{conf}: everything is rejected" in asrtk(*call, tmp_path / "stats", code=1).stderr
    for index in (1, 2):
        asrtk(*call, tmp_path / f"{index}", "--shard", f"{index}/2")
    assert (
        "no frame has any weight"
        in asrtk("merge", tmp_path / "1", tmp_path / "2", tmp_path / "stats", code=1).stderr
    )
    for command in ("adapt-smap", "adapt-mllr", "update-hmm", "build-eigenspace"):
        message = asrtk(command, tiny.phone_model, tmp_path / "1", tmp_path / "stats", code=1).stderr
        assert f"Error: {tmp_path / '1'}" in message
    assert not (tmp_path / "stats").exists()


def test_an_adaptation_that_lacks_some_speakers_or_all(asrtk, tiny, data, scot):
    call = ("decode", tiny.phone_model, "--adaptation", tiny.adaptation)
    assert "needs --adaptation" in asrtk(*call[:2], tiny.test.feats, "-", "--speaker", "scot", code=2).stderr
    message = asrtk(*call, tiny.train.feats, "-", code=1).stderr
    assert f"{tiny.adaptation} matches no speaker of {tiny.train.feats}" in message
    folder = data(scot | utterances_of(tiny.train, "m1"))
    result, plain = asrtk(*call, folder, "-"), asrtk(*call[:2], folder, "-")
    assert "stay unadapted: m1" in result.stderr
    assert result.stdout.partition("scot-")[0] == plain.stdout.partition("scot-")[0] != ""


def test_starved_states_and_vanishing_variances_give_a_sound_model(asrtk, tiny, data, scot, tmp_path):
    folder = data({f"copy{n}": scot["scot-word02"] for n in range(30)})
    text, model = folder / "text", tiny.phone_model
    asrtk("train-hmm", folder, text, tmp_path / "fresh", "--lexicon", tiny.lexicon, "--gaussians", 500)
    for step in range(3):
        asrtk("accumulate-stats", model, folder, text, tmp_path / "stats")
        asrtk("update-hmm", model, tmp_path / "stats", model := tmp_path / f"{step}", "--gaussians", 300)
    for path in (tmp_path / "fresh", model):
        with h5py.File(path) as file:
            variances = file["model/emission.pools.0.variances"][...]
        assert np.isfinite(variances).all() and variances.min() > 0
        assert "copy0 two" in asrtk("decode", path, folder, "-", "--isolated").stdout


ODD = [
    "../up",
    "/root",
    "a/b",
    "..",
    ".",
    '"quoted"',
    "it's",
    "$(touch${IFS}ran)",
    "<b>",
    "=1+1",
    "-rf",
    "é" * 150,
]


def test_odd_ids_speakers_and_words_stay_text(asrtk, tiny, data, scot, tmp_path, monkeypatch):
    said = dict(zip(ODD, scot.values(), strict=False))
    folder = data({name: (name, samples, f"x{name}") for name, (_, samples, _) in said.items()})
    (work := tmp_path / "one" / "two").mkdir(parents=True)
    monkeypatch.chdir(work)
    spelling = dict(line.split(maxsplit=1) for line in tiny.lexicon.read_text().splitlines())
    entries = (
        f"x{n} {' '.join(spelling[word] for word in words.split())}\n" for n, (_, _, words) in said.items()
    )
    (folder / "lexicon").write_text("".join(entries))
    inputs = (tiny.phone_model, "feats", folder / "text", "--lexicon", folder / "lexicon")
    asrtk("extract-mfcc", folder, "feats")
    asrtk("score-confidence", *inputs, "conf")
    assert "; 0 skipped" in asrtk("accumulate-stats", *inputs, "stats", "--confidence", "conf").stderr
    asrtk("adapt-mllr", tiny.phone_model, "stats", "adapt")
    assert set(json.loads(asrtk("info", "adapt", "--json").stdout)["speakers"]) == set(ODD)
    ctm = asrtk("align", *inputs, "-", "--adaptation", "adapt", "--textgrids", "grids").stdout
    assert {(row[0], row[4]) for row in map(str.split, ctm.splitlines())} == {(n, f"x{n}") for n in ODD}
    assert {read_label_file(path)[0].words[0] for path in (work / "grids").glob("[!.-]*")} == {
        f"x{n}" for n in ODD
    }
    asrtk("decode", tiny.phone_model, "feats", "hyp", "--adaptation", "adapt")
    assert set(read_transcripts(work / "hyp")) == set(read_weights(work / "conf")) == set(ODD)
    assert "\n =1+1\t" in (work / "conf").read_text()
    assert {path.name for path in work.iterdir()} == {"feats", "conf", "stats", "adapt", "grids", "hyp"}
    assert list(work.parent.iterdir()) == [work]
