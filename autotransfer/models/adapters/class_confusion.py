"""Minimum class confusion (Jin et al. 2020) on the last layer of each network."""

import torch
from torch import Tensor, nn

from autotransfer.adamw import AdamW
from autotransfer.models.adapters.base import State, adapters
from autotransfer.models.adapters.batch_statistics import BatchStatistics, changed_copy
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.decoders.network import Network

STEPS, RATE = 20, 0.005
TEMPERATURE = 2.0
# With fewer trials a class, any way of splitting them looks like the classes.
FEWEST_TRIALS_A_CLASS = 4


@adapters.register("class_confusion")
class ClassConfusion(BatchStatistics):
    """Takes the person's own statistics, then turns the last layer until few of their trials lie between two classes.

    Unlike entropy minimisation, this needs no second term that asks for equal class shares.
    """

    @staticmethod
    def serves(decoder: Decoder) -> bool:
        return isinstance(decoder, Network)

    def changes(self, network: Decoder, fixed: Tensor) -> State:
        statistics = super().changes(network, fixed)
        own = changed_copy(network, statistics)
        *hidden, (name, last) = own.classifier.named_children()
        assert isinstance(last, nn.Linear)
        if len(fixed) < FEWEST_TRIALS_A_CLASS * last.out_features:
            return statistics
        z = nn.Sequential(*(layer for _, layer in hidden))(own.encode_fixed(fixed))
        weight, bias = _less_confused(last, z)
        return statistics | {f"classifier.{name}.weight": weight, f"classifier.{name}.bias": bias}


def confusion(logits: Tensor) -> Tensor:
    """The share of a class's probability that goes together with other classes, averaged over the classes.

    logits: (trials, classes). A trial weighs 1 + exp(−its entropy), so that sure ones count up to twice.
    """
    probabilities = (logits / TEMPERATURE).softmax(1)
    weights = 1 + torch.special.entr(probabilities.detach()).sum(1, keepdim=True).neg().exp()
    together = (weights * probabilities).T @ probabilities
    return 1 - (together.diagonal() / together.sum(1).clamp_min(1e-9)).mean()


def _less_confused(layer: nn.Linear, z: Tensor) -> tuple[Tensor, Tensor]:
    """The layer's weight and bias after a few steps. They turn about the mean of z, so a turn shifts no class."""
    mean = z.mean(0)
    centred = z - mean
    weight = layer.weight.detach().clone().requires_grad_()
    bias = layer(mean).detach().requires_grad_()
    optimizer = AdamW([weight, bias], RATE, 0.0)
    for _ in range(STEPS):
        with torch.enable_grad():
            confusion(torch.addmm(bias, centred, weight.T)).backward()
        optimizer.step()
    return weight.detach(), (bias - weight @ mean).detach()
