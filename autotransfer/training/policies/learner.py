"""Learn a policy from how training on augmented trials would change the loss on other people."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.adamw import AdamW
from autotransfer.errors import InputError
from autotransfer.training.dataset import Dataset
from autotransfer.training.inputs import Inputs
from autotransfer.training.policies.base import Policy

ASIDE_BATCH = 128
# The length of the finite difference in the network's weights, as in DARTS (Liu et al. 2019).
DISTANCE = 0.01
# The network jitters about its optimum, and any hard trial pulls it back. A running mean of v ignores the jitter.
SMOOTHING = 0.05
BETAS = (0.5, 0.999)
# Without evidence a logit drifts at random. This draws it back to where it started.
WEIGHT_DECAY = 0.05


def set_aside(data: Dataset, rows: np.ndarray, share: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Split `rows` by subject into those that train the network and those, about `share`, that judge the policy."""
    subject, label = data.subject[rows], data.label[rows]
    people = rng.permutation(np.unique(subject))
    if len(people) < 2:
        raise InputError(
            "A policy learns on subjects set aside from the training subjects, so it needs at least 2; there is 1. "
            "Add subjects, or train without a policy."
        )
    # Where people have one label each, evenly spaced ones from this order cover the labels.
    people = people[np.argsort([np.bincount(label[subject == person]).argmax() for person in people], kind="stable")]
    count = min(max(1, round(share * len(people))), len(people) - 1)
    aside = np.isin(subject, people[(2 * np.arange(count) + 1) * len(people) // (2 * count)])
    return rows[~aside], rows[aside]


class PolicyLearner:
    """Updates a policy after each step of a network that trains with it.

    The choice among the ways is relaxed to a mixture, so the training loss is Σ pₖ Lₖ. A step down that loss changes
    the loss on the subjects aside, whose gradient is v, in proportion to −Σ pₖ v · ∇Lₖ. The policy descends this.
    """

    def __init__(
        self, policy: Policy, inputs: Inputs, class_weights: Tensor, aside: np.ndarray, aside_label: np.ndarray
    ) -> None:
        self._policy = policy
        self._inputs = inputs
        self._class_weights = class_weights
        self._aside = torch.from_numpy(aside), torch.from_numpy(aside_label)
        self._weights = [weight for weight in inputs.network.parameters() if weight.requires_grad]
        self._mean_gradient = [torch.zeros_like(weight) for weight in self._weights]
        logits = policy.augmentation_logits, policy.magnitude_logits
        self._optimizer = AdamW(logits, policy.options.rate, WEIGHT_DECAY, BETAS)

    def __call__(self, rows: Tensor, label: Tensor) -> None:
        """`rows` and their `label`, which is on the CPU, are the batch that the network has just learnt from."""
        policy, network = self._policy, self._inputs.network
        # Each trial tries one way. Against the same trial left alone, most of its noise cancels.
        way = (torch.randperm(len(rows)) + torch.randint(len(policy.ways), ())) % len(policy.ways)
        with _without_noise(network):
            direction = self.aside_gradient()
            changed = network.encoder.features(policy.apply(self._inputs.scaled(rows), way))
            features = torch.cat([changed, network.encoder.rescale(self._inputs.fixed(rows), network.gain)])
            augmented, plain = self.slopes(features, label.repeat(2).to(features.device), direction).cpu().chunk(2)
        (policy.probabilities()[policy.group(label), way] @ (plain - augmented).float()).backward()
        self._optimizer.step()

    def aside_gradient(self) -> list[Tensor]:
        """Update v from a random batch of the subjects aside, and return it at a length of 1."""
        network, device = self._inputs.network, self._inputs.device
        chosen = torch.randperm(len(self._aside[0]))[:ASIDE_BATCH]
        if len(chosen) == 1:
            # Batch norm cannot take a single trial.
            chosen = chosen.repeat(2)
        rows, label = (column[chosen] for column in self._aside)
        logits = network.classifier(network.encode_fixed(self._inputs.fixed(rows)))
        gradients = torch.autograd.grad(
            self._losses(logits, label.to(device)).sum(), self._weights, materialize_grads=True
        )
        for mean, gradient in zip(self._mean_gradient, gradients, strict=True):
            mean.lerp_(gradient, SMOOTHING)
        length = torch.stack([mean.norm() for mean in self._mean_gradient]).norm().clamp_min(1e-30)
        return [mean / length for mean in self._mean_gradient]

    def slopes(self, features: Tensor, label: Tensor, direction: list[Tensor]) -> Tensor:
        """(trials,): `direction` · ∇L of each trial, as a central difference. The weights end as they began."""
        network, losses = self._inputs.network, []
        with torch.no_grad():
            start = [weight.clone() for weight in self._weights]
            for distance in (DISTANCE, -DISTANCE):
                for weight, value, step in zip(self._weights, start, direction, strict=True):
                    weight.copy_(value).add_(step, alpha=distance)
                losses.append(self._losses(network.classifier(network.encoder(features)), label))
            for weight, value in zip(self._weights, start, strict=True):
                weight.copy_(value)
        return (losses[0] - losses[1]) / (2 * DISTANCE)

    def _losses(self, logits: Tensor, label: Tensor) -> Tensor:
        return functional.cross_entropy(logits, label, self._class_weights, reduction="none")


@contextmanager
def _without_noise(network: nn.Module) -> Iterator[None]:
    """Switch dropout off in a training network. Its batch norms use each batch's statistics, and remember none.

    With running statistics, gradients would mostly point where training cannot follow, such as a filter's scale.
    """
    norms = [module for module in network.modules() if isinstance(module, nn.modules.batchnorm._BatchNorm)]
    momenta = {norm: norm.momentum for norm in norms if norm.training}
    network.eval()
    for norm in momenta:
        norm.train().momentum = 0.0
    try:
        yield
    finally:
        for norm, momentum in momenta.items():
            norm.momentum = momentum
        network.train()
