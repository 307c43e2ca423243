"""Layers in 8 bits, against the same layers in floating point."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

torch = pytest.importorskip("torch")

from asrtk.neural.int8 import Int8Linear  # noqa: E402


def output_and_gradients(layer, rows, wanted):
    output = layer(rows)
    return output.detach(), *torch.autograd.grad((output * wanted).sum(), [rows, layer.bias])


@given(st.integers(0, 1000), st.integers(1, 40))
def test_each_row_is_close_forwards_and_backwards_whatever_its_size(seed, count):
    torch.manual_seed(seed)
    layer, sizes = torch.nn.Linear(96, 70), 10 ** torch.empty(1, count, 1).uniform_(-4, 4)
    rows, wanted = (torch.randn(1, count, 96) * sizes).requires_grad_(), torch.randn(1, count, 70) * sizes
    exact = output_and_gradients(layer, rows, wanted)
    with Int8Linear(layer).in_use():
        rounded = output_and_gradients(layer, rows, wanted)
    for one, other in zip(exact, rounded, strict=True):
        assert ((one - other).norm(dim=-1) <= 0.03 * one.norm(dim=-1)).all()
    assert torch.equal(layer(rows), exact[0])


def test_a_row_of_equal_signs_does_not_overflow_and_zeros_stay_zeros():
    layer, rows = torch.nn.Linear(4096, 2, bias=False), torch.tensor([[1.0], [-1], [0]]).expand(3, 4096)
    torch.nn.init.ones_(layer.weight)
    with Int8Linear(layer).in_use():
        torch.testing.assert_close(layer(rows)[:, 0], torch.tensor([4096.0, -4096, 0]))
