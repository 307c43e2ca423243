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
            narrow = inputs[0].flatten(0, -2) @ down.T
            output = torch.addmm(output.flatten(0, -2), narrow, up.T).view(output.shape)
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
