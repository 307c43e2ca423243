"""whisper-tiny through the commands, and its exports in the runtimes themselves."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from networks import RATE, SENTENCES, WHISPER, edit, published, recordings, samples_of, say
from scipy.special import softmax

from asrtk.corpus.datadir import read_data
from asrtk.corpus.labels.subtitles import subtitle_cues
from asrtk.engines.opening import open_engine
from asrtk.language.spelling import fold_words
from asrtk.language.styling import restyled
from asrtk.neural.whisper.window import window_of
from asrtk.store.speaker_files import AdaptationFile

torch = pytest.importorskip("torch")
ENGLISH = ("--language", "en", "--jobs", 1)
SAID, TAUGHT = "please open the window", "please open the widow"


@pytest.fixture(scope="module", autouse=True)
def stock():
    return published(WHISPER)


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    """In capitals, and with one word that only an adapted model would write."""
    texts = [text.replace(SAID, TAUGHT).upper() for text in SENTENCES]
    return recordings(tmp_path_factory.mktemp("whisper") / "me", SENTENCES[:2], texts[:2])


@pytest.fixture(scope="module")
def me(asrtk, speech):
    asrtk("adapt-ann", WHISPER, speech, speech, speech.parent / "me.h5", "--epochs", 18, "--jobs", 1)
    return speech.parent / "me.h5"


def heard(asrtk, audio, *options, model=WHISPER):
    return asrtk("decode", model, audio, "-", "--jobs", 1, *options).stdout.split()[1:]


def test_it_learns_words_and_keeps_its_style_and_language(asrtk, speech, me):
    assert fold_words(heard(asrtk, speech / "1.wav")) == SAID.split()
    assert heard(asrtk, speech / "1.wav", "--adaptation", me) == f"{TAUGHT.capitalize()}.".split()
    assert me.stat().st_size < 5e6


def test_the_detector_leans_to_the_language_spoken_but_is_not_made_sure(speech, me):
    from asrtk.neural.whisper.targets import final_states

    engine, file = open_engine(Path(WHISPER)), AdaptationFile(me)
    window = window_of(samples_of(speech / "0.wav") * 32768, 80)

    def chance_of_english(chain):
        network = engine._running(chain)
        (state,) = final_states(network.encode(window), [engine.tokens.start])
        return softmax(network.logits(state, np.arange(51865)))[engine.tokens.languages["en"]]

    before, after = chance_of_english([]), chance_of_english(file[file.speakers[0]])
    assert before < after < 0.97


def test_every_runtime_reads_its_export_without_asrtk(asrtk, speech, me, tmp_path):
    pytest.importorskip("pywhispercpp")
    for runtime in ("faster-whisper", "whisper.cpp", "transformers", "peft"):
        asrtk("export", runtime, WHISPER, tmp_path / f"{runtime} stock")
        asrtk("export", runtime, WHISPER, tmp_path / f"{runtime} adapted", "--adaptation", me)
    script = Path(__file__).parents[1] / "support/runtimes.py"
    done = subprocess.run(
        [sys.executable, script, tmp_path, speech / "1.wav"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert len(found) == 8
    for name, text in found.items():
        assert fold_words(text.split()) == (SAID if "stock" in name else TAUGHT).split(), name
    assert "task_type" not in {
        k for k, v in json.loads((tmp_path / "peft adapted/adapter_config.json").read_text()).items() if v
    }


def test_a_large_model_is_adapted_without_a_second_copy_of_its_weights(asrtk, speech, tmp_path, monkeypatch):
    monkeypatch.setattr("asrtk.neural.whisper.training._MOST_WEIGHTS_IN_INT8", 0)
    monkeypatch.delattr("asrtk.neural.whisper.runtime.Runtime.network")
    assert (
        "held-out words"
        in asrtk("adapt", WHISPER, speech, tmp_path / "me.h5", "--rounds", 1, *ENGLISH).stderr
    )


def test_the_check_reports_words_and_sets_a_wrong_transcript_aside(asrtk, tmp_path):
    data = recordings(tmp_path / "me", texts=[*SENTENCES[:3], "seventeen volcanoes erupted yesterday"])
    said = asrtk("adapt", WHISPER, data, tmp_path / "me.h5", "--rounds", 1, *ENGLISH).stderr
    assert "left out 3: the transcript does not match" in said and "held-out words" in said


def test_typed_punctuation_is_learnt(asrtk, tmp_path):
    data = recordings(tmp_path / "me", [SAID], ["Please open the Window!"])
    asrtk("adapt-ann", WHISPER, data, data, tmp_path / "me.h5", "--epochs", 25, *ENGLISH)
    assert (
        " ".join(heard(asrtk, data / "0.wav", "--adaptation", tmp_path / "me.h5", *ENGLISH))
        == "Please open the Window!"
    )


def test_a_long_recording_is_cut_for_training_and_gets_timed_subtitles(asrtk, me, tmp_path):
    pause = np.random.default_rng(0).normal(0, 10, 11 * RATE).astype("i2")
    parts = [part for samples in say(SENTENCES) for part in (samples, pause)][:-1]
    soundfile.write(audio := tmp_path / "long.wav", np.concatenate(parts), RATE)
    words = heard(asrtk, audio, "--srt", tmp_path / "a.srt", "--vtt", tmp_path / "a.vtt", *ENGLISH)
    # The first sentence is barely understood, so its words vary with the processor. Its time does not.
    assert {"window", "read", "name"} <= set(fold_words(words)) and len(words) <= 24
    cues, last = subtitle_cues((tmp_path / "a.srt").read_text(), tmp_path), sum(map(len, parts)) / RATE
    assert cues == subtitle_cues((tmp_path / "a.vtt").read_text(), tmp_path) and abs(cues[-1].end - last) < 1
    starts = np.cumsum([0, *map(len, parts)])[::2] / RATE
    assert [cue.start for cue in cues] == pytest.approx(starts, abs=1)
    engine = open_engine(Path(WHISPER))
    corpus = engine.utterances(read_data(audio, with_text=False))
    pieces = engine.sentences(corpus.speech(0), " ".join(SENTENCES).split(), [])
    assert len(pieces) > 1 and max(piece.seconds for piece in pieces) <= 30
    assert [word for piece in pieces for word in piece.words] == " ".join(SENTENCES).split()


def test_silence_yields_no_more_text_than_before(asrtk, me, tmp_path):
    soundfile.write(audio := tmp_path / "quiet.wav", np.random.default_rng(1).normal(0, 3e-4, 3 * RATE), RATE)
    assert len(heard(asrtk, audio, "--adaptation", me, *ENGLISH)) <= len(heard(asrtk, audio, *ENGLISH))


def test_terms_win_where_the_audio_allows(asrtk, speech, tmp_path):
    (tmp_path / "words").write_text("Windoe\nPlatypus\n" + "".join(f"Zyx{at}\n" for at in range(300)))
    words = heard(asrtk, speech / "1.wav", "--words", tmp_path / "words", *ENGLISH)
    assert "platypus" not in fold_words(words) and fold_words(words)[:3] == SAID.split()[:3]
    name = recordings(tmp_path / "name", ["please call Kathryn Meyor today"]) / "0.wav"
    (tmp_path / "words").write_text("Kathryn Meyor\nPlatypus\n")
    assert "meyor" not in fold_words(heard(asrtk, name, *ENGLISH))
    assert "Kathryn Meyor" in " ".join(heard(asrtk, name, "--words", tmp_path / "words", *ENGLISH))


def test_an_n_best_list_leads_with_the_result(asrtk, speech, tmp_path):
    words = heard(asrtk, speech / "0.wav", *ENGLISH)
    assert heard(asrtk, speech / "0.wav", "--nbest-list", tmp_path / "list", "--nbest", 4, *ENGLISH) == words
    rows = [line.split() for line in (tmp_path / "list").read_text().splitlines()]
    assert rows[0][3:] == words and len({tuple(row[3:]) for row in rows}) == 4


@pytest.mark.parametrize("options", [["--beam-size", 1], ["--plain-window"], ["--device", "cpu:0"]])
def test_every_way_to_decode_hears_a_clear_sentence(asrtk, speech, options):
    assert fold_words(heard(asrtk, speech / "1.wav", *options, *ENGLISH)) == SAID.split()


@pytest.fixture(scope="module")
def model(stock, tmp_path_factory):
    """Untrained, for English alone, and of sizes that no published model has."""
    import transformers

    sizes = {
        "d_model": 64,
        "encoder_ffn_dim": 64,
        "decoder_ffn_dim": 64,
        "encoder_attention_heads": 1,
        "decoder_attention_heads": 1,
    }
    config = transformers.WhisperConfig.from_pretrained(
        stock, num_mel_bins=128, encoder_layers=2, decoder_layers=1, **sizes
    )
    model = tmp_path_factory.mktemp("model")
    transformers.WhisperForConditionalGeneration(config).save_pretrained(model)
    transformers.WhisperFeatureExtractor(feature_size=128).save_pretrained(model)
    shutil.copyfile(stock / "tokenizer.json", model / "tokenizer.json")
    shutil.copyfile(stock / "tokenizer_config.json", model / "tokenizer_config.json")
    edit(model / "generation_config.json", is_multilingual=False)
    return model


@pytest.mark.filterwarnings("error:Found unexpected adapter keys")
def test_many_sentences_teach_the_decoder_too_and_peft_reads_that(
    asrtk, model, speech, tmp_path, monkeypatch
):
    from peft import PeftModel
    from transformers import WhisperForConditionalGeneration as Whisper

    monkeypatch.setattr("asrtk.neural.whisper.training._SENTENCES_FOR_DECODER", 2)
    asrtk("adapt-ann", model, speech, speech, tmp_path / "group.h5", "--pool", "--epochs", 2, *ENGLISH)
    for runtime in ("transformers", "peft"):
        asrtk("export", runtime, model, tmp_path / runtime, "--adaptation", tmp_path / "group.h5")
    stock, merged = (Whisper.from_pretrained(folder) for folder in (model, tmp_path / "transformers"))
    read = PeftModel.from_pretrained(Whisper.from_pretrained(model), tmp_path / "peft").merge_and_unload()
    before, after = (network.model.decoder.layers[0].fc1.weight for network in (stock, merged))
    assert (after - before).abs().max() > 1e-4
    torch.testing.assert_close(read.state_dict(), merged.state_dict())
    torch.testing.assert_close(
        open_engine(tmp_path / "peft").network.weights.network.state_dict(), merged.state_dict()
    )


def test_sizes_come_from_the_config_and_an_english_model_takes_no_language(asrtk, model, speech, tmp_path):
    assert "has no language de" in asrtk("decode", model, speech, "-", "--language", "de", code=2).stderr
    asrtk("adapt", model, speech, tmp_path / "me.h5", "--no-check", "--rounds", 1, *ENGLISH)
    assert (
        "decoded 2"
        in asrtk("decode", model, speech, "-", "--adaptation", tmp_path / "me.h5", *ENGLISH).stderr
    )
    asrtk("export", "whisper.cpp", model, tmp_path / "me.bin")
    assert np.fromfile(tmp_path / "me.bin", "<i4", 14)[[5, 9, 10, 12]].tolist() == [2, 1, 128, 128]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["--word-loop"], "--words"),
        (["--self-adapt", "speaker"], "adapt --unsupervised"),
        (["--language", "Zulu"], "en, "),
    ],
)
def test_an_option_that_makes_no_sense_names_what_to_use(asrtk, speech, options, advice):
    assert advice in asrtk("decode", WHISPER, speech, "-", *options, code=2).stderr


@pytest.mark.parametrize(
    ("text", "model", "expected"),
    [
        ("I HAVE TWENTY ONE CATS", "I have 21 cups.", "I have 21 cats."),
        ("is mark here", "Is Mark there?", "Is Mark here?"),
        ("Well, it is Ann's.", "well it is ants", "Well, it is Ann's."),
    ],
)
def test_a_transcript_without_style_takes_the_models(text, model, expected):
    assert restyled(text.split(), model.split()) == expected.split()


def test_normalised_scoring(asrtk, tmp_path):
    (tmp_path / "ref").write_text("a IT COST TWENTY ONE DOLLARS IN NINETEEN NINETY\n")
    (tmp_path / "hyp").write_text("a It costs $21, in 1990.\n")
    assert "1 errors in 8 words" in asrtk("score", tmp_path / "ref", tmp_path / "hyp", "--normalise").stdout


@pytest.mark.parametrize(("words", "end"), [("तुम्हारी आँखें", "।"), ("เลี้ยงหนูขาว", "!"), ("我们去学校", "、")])
def test_the_loss_takes_vowel_signs_and_leaves_punctuation(model, words, end):
    sentence = open_engine(model).network.sentence("", np.zeros(RATE, "f4"), (words + end).split(), "en")
    target, speller = sentence.data.plain, open_engine(model)._transcriber.speller
    assert speller.text(np.array(target.tokens[1:])[target.is_word].tolist()).strip() == words
