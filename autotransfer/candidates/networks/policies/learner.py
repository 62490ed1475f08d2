"""Learn a policy from how training on augmented trials would change the loss on other people."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.adamw import AdamW
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.policies.base import Policy
from autotransfer.errors import InputError
from autotransfer.trials.dataset import Dataset

DRAWN_TRIALS = 64
# The length of the finite difference in the network's weights, as in DARTS (Liu et al. 2019).
DISTANCE = 0.01
# v is a running mean, in which the newest batches have this weight.
SMOOTHING = 0.05
# A way that costs less of the true class's probability counts as keeping the class.
TOLERATED_HARM = 0.04
HARM_WEIGHT = 5.0
BETAS = (0.5, 0.999)
# Without evidence a logit drifts at random. This draws it back to where it started.
WEIGHT_DECAY = 0.05


def set_aside(data: Dataset, rows: np.ndarray, share: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Split `rows` by subject into those that train the network and those, about `share`, that judge the policy."""
    subject, label = data.subject[rows], data.target[rows]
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

    The choice among the ways is relaxed to a mixture with probabilities pₖ, and the policy descends
    Σ pₖ (harmₖ − benefitₖ).

    The benefit is DADA's. A step down the training loss Σ pₖ Lₖ lowers the loss on the subjects aside, whose gradient
    is v, in proportion to Σ pₖ v · ∇Lₖ. That holds at the network's optimum. Elsewhere v mostly points to the optimum,
    whatever the policy, so the training loss's own gradient, which vanishes there, is subtracted from it.

    By that alone an over-confident network welcomes an augmentation that destroys a class, as it would wrong labels.
    The harm is how far a way lowers the probability of the true class on the subjects aside, beyond a tolerance.
    """

    def __init__(
        self,
        policy: Policy,
        inputs: Inputs,
        class_weights: Tensor,
        label: np.ndarray,
        training: np.ndarray,
        aside: np.ndarray,
    ) -> None:
        """`label` is every trial's. `training` and `aside` are rows, as `set_aside` gives them."""
        self._policy = policy
        self._inputs = inputs
        self._class_weights = class_weights
        self._label, self._training, self._aside = map(torch.from_numpy, (label, training, aside))
        self._weights = [weight for weight in inputs.network.parameters() if weight.requires_grad]
        self._mean_gradient = [torch.zeros_like(weight) for weight in self._weights]
        logits = policy.use_logits, policy.magnitude_logits
        self._optimizer = AdamW(logits, policy.options.rate, WEIGHT_DECAY, BETAS)

    def __call__(self) -> None:
        """Take one step, on random trials of each side."""
        with _without_noise(self._inputs.network):
            cost = HARM_WEIGHT * self._harm() - self._benefit()
        cost.backward()
        self._optimizer.step()

    def _benefit(self) -> Tensor:
        """In units of its own root mean square over the trials, since a slope's size depends on the network."""
        direction = self.direction()
        features, label, probability = self._try_ways(self._training)
        augmented, plain = self.slopes(features, label, direction).cpu().chunk(2)
        gain = augmented - plain
        return probability @ (gain / gain.square().mean().sqrt().clamp_min(1e-30))

    def _harm(self) -> Tensor:
        network = self._inputs.network
        features, label, probability = self._try_ways(self._aside)
        with torch.no_grad():
            right = network.classifier(network.encoder(features)).softmax(1).gather(1, label[:, None])[:, 0]
        augmented, plain = right.cpu().chunk(2)
        return probability @ (plain - augmented - TOLERATED_HARM)

    def _try_ways(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Draw trials, and change each in one way. Against the same trial left alone, most of its noise cancels.

        Returns the features and labels of the changed trials followed by the unchanged, and the ways' probabilities.
        """
        policy, network = self._policy, self._inputs.network
        rows, label = self._draw(rows)
        way = (torch.arange(len(rows)) + torch.randint(len(policy.ways), ())) % len(policy.ways)
        changed = network.encoder.features(policy.apply(self._inputs.scaled(rows), way))
        features = torch.cat([changed, network.encoder.rescale(self._inputs.fixed(rows), network.gain)])
        probability = policy.probabilities()[policy.group(label), way]
        return features, label.repeat(2).to(features.device, non_blocking=True), probability

    def direction(self) -> list[Tensor]:
        """Update v from a random batch of each side, and return it at a length of 1."""
        network = self._inputs.network
        rows, label = self._draw(self._aside)
        gap = self._mean_loss(network.encode_fixed(self._inputs.fixed(rows)), label)
        rows, label = self._draw(self._training)
        gap = gap - self._mean_loss(network.encode(self._policy(self._inputs.scaled(rows), label)), label)
        gradients = torch.autograd.grad(gap, self._weights, materialize_grads=True)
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

    def _draw(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Random ones of the rows, and their labels."""
        drawn = rows[torch.randint(len(rows), (DRAWN_TRIALS,))]
        return drawn, self._label[drawn]

    def _mean_loss(self, z: Tensor, label: Tensor) -> Tensor:
        label = label.to(z.device, non_blocking=True)
        total = self._class_weights[label].sum().clamp_min(1e-30)
        return self._losses(self._inputs.network.classifier(z), label).sum() / total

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
