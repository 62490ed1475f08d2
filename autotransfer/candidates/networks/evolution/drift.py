"""The direction in which trials become harder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.candidates.networks.evolution.base import Drift

Loss = Callable[[Tensor, Tensor], Tensor]
"""From scores and their target to each trial's loss."""
_cross_entropies = partial(functional.cross_entropy, reduction="none")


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
