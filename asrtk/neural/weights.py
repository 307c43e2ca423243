"""A network that takes one speaker's changes after another."""

import functools
from typing import Any

import torch

from asrtk.adaptation.steps import Chain, WeightChanges
from asrtk.adaptation.weight_changes import fitted


def _fitting(network: Any, chain: Chain) -> WeightChanges:
    return fitted(chain, {name: parameter.shape for name, parameter in network.named_parameters()})


@torch.no_grad()
def merge(network: Any, chain: Chain) -> Any:
    """Add the changes to the weights for good."""
    changes = _fitting(network, chain)
    for name, change in changes.dense.items():
        network.get_parameter(name).add_(torch.from_numpy(change))
    for name, (up, down) in changes.low_rank.items():
        network.get_submodule(name).weight.add_(torch.from_numpy(up) @ torch.from_numpy(down))
    return network


class _LowRankAdded(torch.autograd.Function):
    """output += given · downᵀ · upᵀ

    Every thin product is laid out with the rank in its rows. Autograd's layouts take three times as long.
    """

    @staticmethod
    def forward(
        context: Any, output: torch.Tensor, given: torch.Tensor, up: torch.Tensor, down: torch.Tensor
    ) -> torch.Tensor:
        narrow = down @ given.flatten(0, -2).T
        output.view(-1, len(up)).addmm_(narrow.T, up.T)
        context.mark_dirty(output)
        context.save_for_backward(given, narrow, up, down)
        return output

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        given, narrow, up, down = context.saved_tensors
        _, of_given, of_up, of_down = context.needs_input_grad
        rows = gradient.flatten(0, -2)
        narrow_gradient = up.T.contiguous() @ rows.T
        return (
            gradient,
            (narrow_gradient.T @ down).view(given.shape) if of_given else None,
            (narrow @ rows).T if of_up else None,
            narrow_gradient @ given.flatten(0, -2) if of_down else None,
        )


class Weights:
    """Low-rank updates run beside their layers, so the large matrices are never copied or changed."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self.low_rank: dict[str, list[list[torch.Tensor]]] = {}
        self._stock: dict[str, torch.Tensor] = {}
        for name, module in network.named_modules():
            if isinstance(module, torch.nn.Linear):
                module.register_forward_hook(functools.partial(self._with_updates, name))

    def _with_updates(
        self, name: str, _: Any, inputs: tuple[torch.Tensor], output: torch.Tensor
    ) -> torch.Tensor:
        for up, down in self.low_rank.get(name, ()):
            output = _LowRankAdded.apply(output, inputs[0], up, down)
        return output

    def tensor(self, array: Any) -> torch.Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.network.device)

    def changeable(self, name: str) -> torch.Tensor:
        """A parameter that `load` will put back."""
        parameter = self.network.get_parameter(name)
        if name not in self._stock:
            self._stock[name] = parameter.detach().clone()
        return parameter

    @torch.no_grad()
    def load(self, chain: Chain) -> None:
        changes = _fitting(self.network, chain)
        for name, stock in self._stock.items():
            self.network.get_parameter(name).copy_(stock)
        for name, change in changes.dense.items():
            self.changeable(name).add_(self.tensor(change))
        self.low_rank = {name: [list(map(self.tensor, pair))] for name, pair in changes.low_rank.items()}
