"""What the dynamics share: the potential U that trials descend, and the noise."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from autotransfer import options
from autotransfer.features.noise import Noise
from autotransfer.registry import Registry

Drift = Callable[[Tensor], Tensor]
Loss = Callable[[Tensor, Tensor], Tensor]
"""From scores and their target to each trial's loss."""
_cross_entropies = partial(functional.cross_entropy, reduction="none")


class Evolution:
    """Samples, for a few steps, from exp(−U / γ) with U(x′) = −loss(x′), plus γ‖x′ − x‖² in the Wasserstein ball."""

    class Options(options.Options):
        rate: float = Field(0.2, gt=0)
        gamma: float = Field(0.01, ge=0)
        beta: float = Field(0.003, ge=0)
        steps: int = Field(5, ge=1)
        constraint: Literal["kl", "wasserstein"] = "kl"

    def __init__(self, options: Any) -> None:
        self.options = options
        self.noise = Noise()

    def __call__(self, x: Tensor, drift: Drift, first: Tensor | None = None) -> Tensor:
        """x: scaled trials, left as they are. `drift(x′)` is a new tensor: the gradient of their summed loss.

        `first` is the drift at x, where the caller has it already.
        """
        known = [] if first is None else [first]

        def force(evolved: Tensor) -> Tensor:
            push = known.pop() if known else drift(evolved)
            if self.options.constraint == "wasserstein":
                push.add_(evolved - x, alpha=-2 * self.options.gamma)
            return push

        return self.evolve(x, force)

    def evolve(self, x: Tensor, force: Drift) -> Tensor:
        """`force(x′)` is −∇U, and may be overwritten."""
        raise NotImplementedError


evolutions: Registry[Evolution] = Registry("evolution", "autotransfer.candidates.networks.evolution")


@contextmanager
def shifted_drift(network: nn.Module, label: Tensor, beta: float, loss: Loss = _cross_entropies) -> Iterator[Drift]:
    """∇ₓ[L(θ, x) + β g·∇θL(θ, x)], where g is what the weights' `grad` holds and L is summed over the trials.

    To first order that is ∇ₓL(θ + βg, x), which needs no second derivative. Meanwhile the network is in evaluation
    mode, so each trial moves on its own and the batch norms learn nothing. It is left exactly as it was found.
    """

    def drift(x: Tensor) -> Tensor:
        x = x.detach().requires_grad_()
        return torch.autograd.grad(loss(network(x), label).sum(), x)[0]

    gradients = {weight: weight.grad for weight in network.parameters() if weight.grad is not None}
    values = [weight.data for weight in gradients]
    was_training = network.training
    network.eval()
    for weight, gradient in gradients.items():
        weight.requires_grad_(False).data = weight.data.add(gradient, alpha=beta)
    try:
        yield drift
    finally:
        for weight, value in zip(gradients, values, strict=True):
            weight.requires_grad_().data = value
        network.train(was_training)
