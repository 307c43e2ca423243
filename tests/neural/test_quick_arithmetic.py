"""The shortcuts of training, against PyTorch's plain forms."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

torch = pytest.importorskip("torch")

from asrtk.neural import attention  # noqa: E402
from asrtk.neural.weights import Weights  # noqa: E402
from asrtk.neural.whisper.targets import likeliest  # noqa: E402


def with_gradients(output, inputs):
    wanted = torch.randn(output.shape, generator=torch.Generator().manual_seed(0))
    return output.detach(), *torch.autograd.grad((output * wanted).sum(), inputs)


@given(st.integers(0, 1000), st.sampled_from([(1,), (5,), (1, 5)]))
def test_low_rank_updates_give_what_the_merged_matrix_gives(seed, leading):
    torch.manual_seed(seed)
    network = torch.nn.Sequential(layer := torch.nn.Linear(7, 4))
    rows, pairs = torch.randn(*leading, 7), [[torch.randn(4, rank), torch.randn(rank, 7)] for rank in (2, 3)]
    inputs = [tensor.requires_grad_() for tensor in (rows, layer.bias, *pairs[0], *pairs[1])]
    plain = rows @ (layer.weight + sum(up @ down for up, down in pairs)).T + layer.bias
    Weights(network).low_rank["0"] = pairs
    torch.testing.assert_close(
        with_gradients(network(rows), inputs), with_gradients(plain, inputs), atol=1e-4, rtol=1e-4
    )


@pytest.mark.parametrize("has_bias", [False, True])
def test_attention_in_bfloat16_is_close_forwards_and_backwards(monkeypatch, has_bias):
    torch.manual_seed(0)
    monkeypatch.setattr(attention, "_multiplies_bfloat16", lambda _: True)
    inputs = query, keys, values = [torch.randn(2, 120, 16, requires_grad=True) for _ in range(3)]
    bias = torch.randn(1, 120) * has_bias
    plain = (query @ keys.mT / 4 + bias).softmax(-1) @ values
    rounded = attention.attended(*inputs, bias if has_bias else None)
    for one, other in zip(with_gradients(plain, inputs), with_gradients(rounded, inputs), strict=True):
        assert 0 < (one - other).norm() < 0.02 * one.norm()


def test_the_likeliest_tokens_do_not_keep_the_whole_vocabulary_in_memory():
    tokens = likeliest(torch.arange(1000.0)[None].numpy(), 3)
    assert sorted(tokens[0]) == [997, 998, 999] and tokens.base is None
