"""The critic as the divergence paper prints it: one MLP over the latent and one-hot labels."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.parametrizations import spectral_norm

from autotransfer.candidates.networks.censors.base import Sizes
from autotransfer.candidates.networks.censors.cells import Cells

# At a width of 128 and the paper's 56 sessions, three give the 48K to 56K weights that it states.
HIDDEN_LAYERS = 3
# The fast critics' weight decay would erase a network this deep.
LEARNING_RATE = 1e-3


class SubjectClassifier(nn.Module):
    """Names the subject, among all training subjects, from z and, in conditional mode, the class."""

    def __init__(self, sizes: Sizes, hidden: int) -> None:
        super().__init__()
        self.sizes = sizes
        self.layers = _mlp(sizes, 0, hidden, sizes.subjects)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        """Returns the cross-entropy, in which every stratum weighs the same."""
        logits = self.layers(_with_stratum(z, cells, self.sizes))
        losses = functional.cross_entropy(logits, cells.subject[cells.of_trial], reduction="none")
        return (cells.stratum_mean @ losses).mean()


class PairScorer(nn.Module):
    """J(z, s), or J(z, y, s) in conditional mode. `spectral` normalises every layer by power iteration."""

    def __init__(self, sizes: Sizes, hidden: int, spectral: bool = False) -> None:
        super().__init__()
        self.sizes = sizes
        self.layers = _mlp(sizes, sizes.subjects, hidden, 1)
        if spectral:
            for layer in list(self.layers)[::2]:
                spectral_norm(layer)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        """Returns (2, trials): J with the true subjects, and with one shuffle of them over the whole batch."""
        subject = cells.subject[cells.of_trial]
        shuffled = subject[torch.randperm(len(z)).to(z.device, non_blocking=True)]
        named = _one_hot(torch.cat([subject, shuffled]), self.sizes.subjects, z)
        return self.layers(torch.cat([_with_stratum(z, cells, self.sizes).repeat(2, 1), named], 1)).view(2, -1)


def _mlp(sizes: Sizes, further_inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    inputs = sizes.latent + (sizes.strata if sizes.strata > 1 else 0) + further_inputs
    layers: list[nn.Module] = []
    for before, after in pairwise([inputs] + [hidden] * HIDDEN_LAYERS):
        layers += [nn.Linear(before, after), nn.ReLU()]
    return nn.Sequential(*layers, nn.Linear(hidden, outputs))


def _with_stratum(z: Tensor, cells: Cells, sizes: Sizes) -> Tensor:
    if sizes.strata == 1:
        return z
    return torch.cat([z, _one_hot(cells.stratum[cells.of_trial], sizes.strata, z)], 1)


def _one_hot(index: Tensor, count: int, like: Tensor) -> Tensor:
    return (index[:, None] == torch.arange(count, device=like.device)).to(like.dtype)
