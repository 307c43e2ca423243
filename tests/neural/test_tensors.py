"""Tensors read without PyTorch, against what transformers and PEFT make of the same files."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from networks import WHISPER, edit, published, random_whisper

from asrtk.base.errors import AsrtkError
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.tensors import OUTPUT_MATRIX, Tensors
from asrtk.neural.whisper.loading import load_network

torch, peft = pytest.importorskip("torch"), pytest.importorskip("peft")
from transformers import WhisperForConditionalGeneration as Whisper  # noqa: E402

MATRIX = "model.encoder.layers.0.fc1.weight"


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return random_whisper(tmp_path_factory.mktemp("tensors") / "base")


def assert_holds(folder, network):
    tensors, expected = Tensors(Checkpoint.find(folder)), network.state_dict()
    assert set(tensors.shapes) == set(expected) - {OUTPUT_MATRIX}
    for name in tensors.shapes:
        np.testing.assert_array_equal(tensors.read(name, expected[name].shape), expected[name].float())


@pytest.mark.parametrize("precision", ["float32", "float16", "bfloat16"])
@pytest.mark.parametrize("form", ["whole", "shards", "pickle", "old pickle", "compiled"])
def test_each_form_of_weights_reads_alike(base, tmp_path, precision, form):
    network = Whisper.from_pretrained(base, dtype=getattr(torch, precision))
    if form in ("whole", "shards"):
        network.save_pretrained(tmp_path, max_shard_size="20KB" if form == "shards" else "1GB")
    else:
        prefix = "_orig_mod." if form == "compiled" else ""
        weights = {prefix + name: tensor for name, tensor in network.state_dict().items()}
        torch.save(
            weights, tmp_path / "pytorch_model.bin", _use_new_zipfile_serialization=form != "old pickle"
        )
        shutil.copy(base / "config.json", tmp_path)
    assert_holds(tmp_path, network)
    if precision == "float32":
        assert Checkpoint.find(tmp_path).fingerprint == Checkpoint.find(base).fingerprint


def test_a_missing_shard_and_a_pointer_are_named(base, tmp_path):
    Whisper.from_pretrained(base).save_pretrained(tmp_path, max_shard_size="20KB")
    (shard := next(tmp_path.glob("model-00002*"))).write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(AsrtkError, match="git lfs pull"):
        Tensors(Checkpoint.find(tmp_path))
    shard.unlink()
    with pytest.raises(AsrtkError, match=f"lacks {shard.name}"):
        Tensors(Checkpoint.find(tmp_path))


def test_a_tensor_that_is_absent_or_of_another_shape_is_named(base):
    tensors = Tensors(Checkpoint.find(base))
    with pytest.raises(AsrtkError, match="lack model.nothing"):
        tensors.read("model.nothing")
    with pytest.raises(AsrtkError, match=r"has the shape \(16, 8\)"):
        tensors.read(MATRIX, (8, 8))


def adapter_on(base, folder, config):
    torch.manual_seed(0)
    adapted = peft.get_peft_model(Whisper.from_pretrained(base), config)
    with torch.no_grad():
        for parameter in adapted.parameters():
            if parameter.requires_grad:
                parameter.add_(0.1 * torch.randn_like(parameter))
    adapted.save_pretrained(folder)
    return folder


def lora(layers=("q_proj", "fc1"), **settings):
    return peft.LoraConfig(r=4, lora_alpha=10, target_modules=list(layers), **settings)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "config",
    [
        lora(),
        lora(use_rslora=True, rank_pattern={"fc1": 2}, alpha_pattern={"self_attn.q_proj": 3}),
        lora(use_dora=True),
        lora(bias="all", modules_to_save=["final_layer_norm", "proj_out"]),
        lora(["v_proj"], lora_bias=True),
        lora(["embed_tokens"]),
        lora(["proj_out"]),
        peft.AdaLoraConfig(init_r=4, target_r=2, lora_alpha=10, total_step=9, target_modules=["fc1"]),
    ],
)
def test_an_adapter_gives_the_outputs_that_it_gives_in_peft(base, tmp_path, config):
    adapter = adapter_on(base, tmp_path, config)
    given = {"input_features": torch.randn(1, 80, 3000), "decoder_input_ids": torch.tensor([[5, 7, 9]])}
    with torch.no_grad():
        stock = Whisper.from_pretrained(base)
        before = stock(**given).logits
        expected = peft.PeftModel.from_pretrained(stock, adapter).eval()(**given).logits
        ours = load_network(Checkpoint.find(adapter))(**given).logits
    torch.testing.assert_close(ours, expected, atol=2e-5, rtol=0)
    assert (expected - before).abs().max() > 1e-3
    assert Checkpoint.find(adapter).fingerprint != Checkpoint.find(base).fingerprint


def test_a_convolution_is_updated_as_peft_merges_it(base, tmp_path):
    adapter = adapter_on(base, tmp_path, lora(["conv1"]))
    merged = peft.PeftModel.from_pretrained(Whisper.from_pretrained(base), adapter).merge_and_unload()
    ours = Tensors(Checkpoint.find(adapter)).read("model.encoder.conv1.weight")
    np.testing.assert_allclose(ours, merged.model.encoder.conv1.weight, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"base_model_name_or_path": "/gone/model"}, "base model is missing.*Set base_model_name_or_path"),
        ({"base_model_name_or_path": None}, "names no base model"),
        ({"peft_type": "IA3"}, "of type IA3.*merge_and_unload"),
        ({"init_lora_weights": "pissa"}, "pissa.*merge_and_unload"),
    ],
)
def test_an_adapter_that_cannot_be_used_says_what_to_do(base, tmp_path, settings, cause):
    edit(adapter_on(base, tmp_path, lora()) / "adapter_config.json", **settings)
    with pytest.raises(AsrtkError, match=cause):
        Tensors(Checkpoint.find(tmp_path))


def test_reading_needs_neither_pytorch_nor_transformers():
    script = f"""
import pathlib, sys
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.tensors import Tensors
from asrtk.neural.whisper.tokens import read_tokens
checkpoint = Checkpoint.find(pathlib.Path({str(published(WHISPER))!r}))
matrix, tokens = Tensors(checkpoint).read({MATRIX!r}), read_tokens(checkpoint)
print(matrix.shape, len(tokens.languages), checkpoint.fingerprint)
assert not {{"torch", "transformers"}} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "(1536, 384) 99 d158b3cdb1aca5c2\n"), done.stderr


def test_recomputing_changes_no_gradient(monkeypatch, base):
    from asrtk.neural.weights import Weights
    from asrtk.neural.whisper.torch_network import TorchNetwork
    from asrtk.neural.whisper.window import window_of

    model = load_network(Checkpoint.find(base)).requires_grad_()
    encoder, network = model.model.encoder, TorchNetwork(Weights(model))
    runs, window = [], window_of(torch.randn(8000).numpy(), 80)
    encoder.layers[0].fc1.register_forward_hook(lambda *_: runs.append(1))

    def gradient():
        encoder.zero_grad()
        network.audio_states(window)[:, 0].sum().backward()
        return torch.cat([encoder.layers[0].fc1.weight.grad.flatten(), encoder.conv1.bias.grad])

    plain = gradient()
    monkeypatch.setattr("asrtk.neural.recomputing._MOST_BYTES_KEPT", 0)
    assert gradient().equal(plain) and len(runs) == 3
