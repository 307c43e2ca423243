"""CTC models through the commands: tiny random ones of each architecture, and the real one."""

import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from networks import (
    ARCHITECTURES,
    RATE,
    SENTENCES,
    WAV2VEC2,
    published,
    random_ctc,
    recordings,
    samples_of,
    say,
)
from outcomes import facts, lines_by_id, table

import asrtk as package
from asrtk.adaptation.weight_changes import total
from asrtk.engines.opening import open_engine
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.batch import Batch
from asrtk.workflows.run import Run

torch = pytest.importorskip("torch")
ONE = ("--jobs", 1)
UNCHECKED = ("--no-check", *ONE)


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return recordings(tmp_path_factory.mktemp("ctc") / "me")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return random_ctc(tmp_path_factory.mktemp("model"))


def emissions(model, audio, adaptation=None):
    engine = open_engine(model)
    batch = Batch.open(engine, [audio], Run(1), adaptation=adaptation)
    return engine.emissions(batch.corpus.speech(0), batch.chains[batch.corpus.speakers[0]])


def in_transformers(folder, audio):
    from transformers import pipeline

    run = pipeline("automatic-speech-recognition", str(folder), device="cpu")
    inputs = run.feature_extractor(samples_of(audio), sampling_rate=RATE, return_tensors="pt")
    with torch.no_grad():
        return run(samples_of(audio))["text"].split(), run.model(**inputs).logits[0].log_softmax(-1).numpy()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_each_architecture_adapts_and_its_export_gives_our_outputs(asrtk, speech, tmp_path, architecture):
    model, me, audio = random_ctc(tmp_path / "model", architecture), tmp_path / "me.h5", speech / "0.wav"
    asrtk("adapt", model, speech, me, "--rounds", 1, *UNCHECKED)
    updated = total(AdaptationFile(me)["me"]).low_rank
    assert {name.rpartition(".")[2] for name in updated if "att" in name} in (
        {"v_proj", "out_proj"},
        {"linear_v", "linear_out"},
    )
    asrtk("export", "transformers", model, tmp_path / "out", "--adaptation", me)
    words, logs = in_transformers(tmp_path / "out", audio)
    ours = emissions(model, audio, me)[: len(logs)]
    np.testing.assert_allclose(ours, logs, atol=1e-4)
    assert np.abs(ours - emissions(model, audio)[: len(logs)]).max() > 0.002
    assert asrtk("decode", model, audio, "-", "--adaptation", me, *ONE).stdout.split()[1:] == words


def test_two_steps_interpolate_the_products_not_the_factors(asrtk, model, speech, tmp_path):
    def weights(name):
        asrtk("export", "transformers", model, tmp_path / name, "--adaptation", tmp_path / f"{name}.h5")
        return pytest.importorskip("safetensors.numpy").load_file(tmp_path / name / "model.safetensors")

    asrtk("adapt-ann", model, speech, speech, tmp_path / "own.h5", *ONE)
    asrtk("adapt-ann", model, speech, speech, tmp_path / "prior.h5", "--pool", "--seed", 1, *ONE)
    asrtk(
        "interpolate",
        model,
        tmp_path / "own.h5",
        tmp_path / "both.h5",
        "--prior",
        tmp_path / "prior.h5",
        "--weight",
        0.3,
    )
    learnt, prior, both = map(weights, ("own", "prior", "both"))
    assert any(
        learnt[name].ndim == 2 and not np.allclose(learnt[name], prior[name], atol=1e-3) for name in learnt
    )
    for name in learnt:
        np.testing.assert_allclose(both[name], 0.3 * learnt[name] + 0.7 * prior[name], atol=1e-4)


def test_groups_priors_and_shards(asrtk, model, speech, tmp_path):
    for name in "ab":
        shutil.copytree(speech, tmp_path / "all" / name)
    given = "adapt", model, tmp_path / "all"
    asrtk(*given, tmp_path / "group.h5", "--group", *UNCHECKED)
    prior = "--prior", tmp_path / "group.h5", *UNCHECKED
    asrtk(*given, tmp_path / "whole.h5", *prior)
    for part in (1, 2):
        asrtk(*given, tmp_path / f"{part}.h5", *prior, "--shard", f"{part}/2")
    asrtk("merge", tmp_path / "1.h5", tmp_path / "2.h5", tmp_path / "merged.h5")
    assert facts(asrtk, tmp_path / "merged.h5")["speakers"] == dict.fromkeys("ab", ["weight_changes"] * 2)
    whole, merged = (total(AdaptationFile(tmp_path / name)["b"]).dense for name in ("whole.h5", "merged.h5"))
    np.testing.assert_equal(whole, merged)


def test_the_python_interface(model, speech, tmp_path):
    recogniser = package.Recogniser(model, jobs=1)
    me = recogniser.adapt(speech, unsupervised=True)
    me.save(tmp_path / "me.h5")
    recogniser.export("transformers", tmp_path / "out", me)
    heard = recogniser.decode(speech, recogniser.load_adaptation(tmp_path / "me.h5"))
    assert (
        heard == recogniser.decode(speech, me)
        and heard["0"].split() == in_transformers(tmp_path / "out", speech / "0.wav")[0]
    )


def test_unusable_utterances_are_named_and_the_rest_is_used(asrtk, model, tmp_path):
    texts = ["The CAFÉ’s dog, 21!", "a straße и", "word " * 60, "hi"]
    data = recordings(tmp_path / "me", texts=texts)
    soundfile.write(data / "3.wav", samples_of(data / "3.wav")[3200:6400], RATE)
    said = asrtk("adapt", model, data, tmp_path / "me.h5", "--language", "en", *UNCHECKED).stderr
    assert "left out 1: letters that the model lacks" in said and "и" in said
    assert "left out 2: too short for its words" in said and "left out 3: too short" in said
    assert "on 1 utterance" in said


def test_a_long_recording_is_read_in_pieces_that_agree_with_the_whole(asrtk, tmp_path):
    model, peaks = random_ctc(tmp_path / "model", "xls-r"), []
    for minutes in (3, 9):
        soundfile.write(
            audio := tmp_path / f"{minutes}.wav",
            np.resize(np.concatenate(say(SENTENCES)), minutes * 60 * RATE),
            RATE,
        )
        tracemalloc.start()
        found = emissions(model, audio)
        peaks.append(tracemalloc.get_traced_memory()[1] - found.nbytes)
        tracemalloc.stop()
        assert len(found) == minutes * 3000
    assert peaks[1] < 1.2 * peaks[0]
    whole = in_transformers(model, tmp_path / "3.wav")[1]
    assert (emissions(model, tmp_path / "3.wav")[: len(whole)].argmax(1) == whole.argmax(1)).mean() > 0.9


@pytest.mark.parametrize("mode", ["utterance", "speaker"])
def test_self_adaptation_makes_the_model_surer(asrtk, model, speech, tmp_path, mode):
    def sureness(*options):
        asrtk("decode", model, speech, tmp_path / "hyp", "--confidence", tmp_path / "conf", *options, *ONE)
        return np.mean(
            [float(row["score"]) for row in table(tmp_path / "conf") if row["level"] == "utterance"]
        )

    assert sureness("--self-adapt", mode) < sureness()


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        ("vocab.json", "lacks vocab.json"),
        ("model.safetensors", "lacks its weights"),
        ("config.json", "lacks config.json"),
        ("preprocessor_config.json", "lacks preprocessor"),
    ],
)
def test_a_folder_with_a_file_missing(asrtk, model, speech, tmp_path, missing, message):
    (shutil.copytree(model, tmp_path / "model") / missing).unlink()
    assert message in asrtk("decode", tmp_path / "model", speech, "-", code=1).stderr


def test_wrong_models_and_files(asrtk, tiny, model, speech, tmp_path):
    other = random_ctc(tmp_path / "other", seed=1)
    asrtk("adapt", model, speech, tmp_path / "me.h5", "--rounds", 1, *UNCHECKED)
    for taker in (other, tiny.phone_model):
        assert (
            "another model"
            in asrtk("decode", taker, speech, "-", "--adaptation", tmp_path / "me.h5", code=1).stderr
        )
    assert "hears the audio itself" in asrtk("decode", model, tiny.test.feats, "-", code=1).stderr
    assert "asrtk adapt-ann" in asrtk("adapt-smap", model, tiny.stats, tmp_path / "out.h5", code=1).stderr
    assert (
        "export it for transformers" in asrtk("export", "whisper.cpp", model, tmp_path / "x", code=2).stderr
    )
    assert "holds other files" in asrtk("export", "transformers", model, other, code=1).stderr
    weights = other / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-100])
    assert "damaged" in asrtk("info", other, code=1).stderr
    weights.unlink()
    torch.save({"code": Path("not a tensor")}, other / "pytorch_model.bin")
    assert "holds more than weights" in asrtk("info", other, code=1).stderr
    (other / "config.json").write_text(json.dumps({"model_type": "bert"}))
    assert "a bert model" in asrtk("info", other, code=1).stderr


def test_an_unknown_name_no_network_and_no_extra(asrtk, speech, monkeypatch):
    import httpx2 as httpx
    import huggingface_hub

    def refusing(error):
        def download(*_, local_files_only, **__):
            raise FileNotFoundError if local_files_only else error

        monkeypatch.setattr(huggingface_hub, "snapshot_download", download)
        return asrtk("decode", "nobody/nothing", speech, "-", code=1).stderr

    response = httpx.Response(404, request=httpx.Request("GET", "http://localhost"))
    assert "no public model" in refusing(
        huggingface_hub.errors.RepositoryNotFoundError("404", response=response)
    )
    assert "check the name and the network" in refusing(httpx.ConnectError("no route"))
    monkeypatch.setattr("asrtk.neural.checkpoint.find_spec", lambda _: None)
    assert refusing(None).count("\n") == 1 and "make neural" in refusing(None)


def test_the_real_model_from_adapting_to_its_export(asrtk, tmp_path):
    published(WAV2VEC2)
    texts = [*SENTENCES, "a completely different story about volcanoes"]
    data = recordings(tmp_path / "me", [*SENTENCES, "thank you very much"], texts)
    me, audio = tmp_path / "me.h5", data / "1.wav"
    said = asrtk("adapt", WAV2VEC2, data, me, "--rounds", 1, *ONE).stderr
    assert "left out 4: the transcript does not match" in said and "held-out words" in said
    assert me.stat().st_size < 5e6
    asrtk("export", "transformers", WAV2VEC2, tmp_path / "out", "--adaptation", me)
    heard = asrtk("decode", WAV2VEC2, audio, "-", "--adaptation", me, *ONE).stdout.split()[1:]
    assert heard and heard == in_transformers(tmp_path / "out", audio)[0]


def test_the_real_model_searches_aligns_and_scores(asrtk, speech, tmp_path):
    published(WAV2VEC2)
    audio, grammar, hyp = speech / "1.wav", tmp_path / "g.gram", tmp_path / "hyp"
    grammar.write_text("#JSGF V1.0; grammar g; public <s> = please (open | close) the (door | window);")
    asrtk("decode", WAV2VEC2, audio, hyp, "--grammar", grammar, *ONE)
    assert lines_by_id(hyp) == {"1": SENTENCES[1].split()}
    rows = list(
        map(str.split, asrtk("align", WAV2VEC2, audio, speech / "1.txt", "-", *ONE).stdout.splitlines())
    )
    assert [row[4] for row in rows] == SENTENCES[1].split()
    assert (np.diff([float(row[2]) for row in rows]) > 0.08).all()
    scores = []
    for text in ("1.txt", "0.txt"):
        asrtk("score-confidence", WAV2VEC2, audio, speech / text, tmp_path / "conf", *ONE)
        scores.append(float(table(tmp_path / "conf")[0]["score"]))
    assert scores[0] > scores[1]
    (tmp_path / "words").write_text("Windoe\nGaribaldi\n")
    heard = asrtk("decode", WAV2VEC2, audio, "-", "--words", tmp_path / "words", *ONE).stdout.split()
    assert heard[-1] == "Windoe" and "Garibaldi" not in heard
