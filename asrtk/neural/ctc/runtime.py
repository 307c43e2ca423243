"""A CTC network for decoding: samples in, each frame's log probabilities out."""

import numpy as np
import torch
from torch.nn import functional

from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.ctc.attention_layers import replace_attention
from asrtk.neural.ctc.loading import load_network
from asrtk.neural.weights import Weights

_FULL_SCALE = 32768
_FEWEST_SAMPLES = 800  # the convolutions need 400


class CtcRuntime:
    def __init__(self, checkpoint: Checkpoint, device: str) -> None:
        self._network = network = load_network(checkpoint, device)
        self._normalises = checkpoint.preprocessing.get("do_normalize", True)
        # The convolutions never change, so they run apart, once for each recording.
        self._convolutions = network.base_model.feature_extractor
        network.base_model.feature_extractor = torch.nn.Identity()
        replace_attention(network)
        self.weights = Weights(network)

    @torch.no_grad()
    def features(self, samples: np.ndarray) -> torch.Tensor:
        """[channels, frames]"""
        wave = self.weights.tensor(samples) / _FULL_SCALE
        if self._normalises:
            wave = (wave - wave.mean()) / (wave.var(correction=0) + 1e-7).sqrt()
        return self._convolutions(functional.pad(wave, (0, max(0, _FEWEST_SAMPLES - len(wave))))[None])[0]

    def _logits(self, features: torch.Tensor) -> torch.Tensor:
        return self._network(features[None].float()).logits[0]

    @torch.no_grad()
    def emissions(self, features: torch.Tensor) -> np.ndarray:
        """[frames, tokens] log probabilities."""
        return self._logits(features).log_softmax(-1).cpu().numpy()
