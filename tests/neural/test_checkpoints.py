"""Copies of whisper-tiny as people change and damage them."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from networks import WHISPER, edit, published, recordings

from asrtk.neural.checkpoint import Checkpoint

torch = pytest.importorskip("torch")
SAID = "please open the window"


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(published(WHISPER), tmp_path / "model")


@pytest.fixture(scope="module")
def audio(tmp_path_factory):
    return recordings(tmp_path_factory.mktemp("checkpoints") / "me", [SAID]) / "0.wav"


@pytest.fixture
def decode(asrtk, audio):
    return lambda model, *options, code=0: asrtk(
        "decode", model, audio, "-", "--language", "en", "--jobs", 1, *options, code=code
    )


def edit_weights(folder, change):
    from safetensors.torch import load, save

    weights = load((path := folder / "model.safetensors").read_bytes())
    change(weights)
    path.write_bytes(save(weights, {"format": "pt"}))


def test_a_damaged_copy_is_not_taken_for_the_healthy_model(decode, copy):
    edit_weights(copy, lambda weights: weights["model.encoder.conv2.weight"][10:].zero_())
    assert Checkpoint.find(copy).fingerprint == Checkpoint.find(Path(WHISPER)).fingerprint
    assert SAID not in decode(copy).stdout.lower()
    assert SAID in decode(WHISPER).stdout.lower()
    shutil.copyfile(published(WHISPER) / "model.safetensors", copy / "model.safetensors")
    assert SAID in decode(copy).stdout.lower()


def test_decoding_keeps_nothing_on_disk(decode, tmp_path, monkeypatch):
    monkeypatch.setenv("ASRTK_CACHE", str(tmp_path))
    assert SAID in decode(WHISPER).stdout.lower() and not any(tmp_path.iterdir())


def test_a_mistaken_device_is_named(decode):
    assert "gpu" in decode(WHISPER, "--device", "gpu", code=1).stderr


def test_a_distilled_model_may_list_its_teachers_alignment_heads(decode, copy, tmp_path):
    edit(copy / "generation_config.json", alignment_heads=[[3, 1], [30, 19]])
    decode(copy, "--srt", tmp_path / "a.srt")
    assert SAID in (tmp_path / "a.srt").read_text().lower()


def test_whisper_cpp_loads_a_model_with_added_tokens(asrtk, copy, audio, tmp_path):
    import transformers

    pytest.importorskip("pywhispercpp")
    tokenizer = transformers.AutoTokenizer.from_pretrained(copy)
    tokenizer.add_tokens(["<laugh>", "<cough>", "<sigh>"])
    network = transformers.WhisperForConditionalGeneration.from_pretrained(copy)
    network.resize_token_embeddings(len(tokenizer))
    for part in (network, tokenizer):
        part.save_pretrained(copy)
    assert "<laugh>" in asrtk("export", "whisper.cpp", copy, tmp_path / "out/whisper.cpp").stderr
    script = Path(__file__).parents[1] / "support/runtimes.py"
    done = subprocess.run([sys.executable, script, tmp_path / "out", audio], capture_output=True, text=True)
    assert SAID in done.stdout.lower(), done.stderr


@pytest.mark.parametrize(
    ("file", "settings", "cause"),
    [
        ("config.json", {"decoder_layers": 0}, "decoder_layers is 0"),
        ("config.json", {"d_model": "wide"}, "d_model is 'wide'"),
        ("config.json", {"decoder_layers": 2}, "no place for its weights"),
        ("preprocessor_config.json", {"feature_size": 128}, "feature_size is 128"),
    ],
)
def test_a_wrong_setting_is_named(decode, copy, file, settings, cause):
    edit(copy / file, **settings)
    assert cause in decode(copy, code=1).stderr


def test_a_cut_tokenizer_is_named(decode, copy):
    (copy / "tokenizer.json").write_bytes((copy / "tokenizer.json").read_bytes()[:100_000])
    assert "tokenizer.json: damaged" in decode(copy, code=1).stderr


def test_weights_that_are_no_numbers_are_named(decode, copy):
    edit_weights(copy, lambda weights: weights["model.decoder.layers.1.fc1.weight"][-1].fill_(torch.nan))
    assert "layers.1.fc1.weight holds NaN" in decode(copy, code=1).stderr
