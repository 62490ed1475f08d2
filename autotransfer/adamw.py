"""torch's fused AdamW update without `torch.optim.Optimizer` around it.

That class imports the compiler on first use, which takes seconds in every worker, and its hooks and bookkeeping cost
more than the update of a small network.
"""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.optim.adamw import adamw


class AdamW:
    """Gives the same weights as `torch.optim.AdamW(fused=True)`. `param_groups[0]["lr"]` may change between steps."""

    def __init__(
        self,
        weights: Iterable[Tensor],
        learning_rate: float,
        weight_decay: float,
        betas: tuple[float, float] = (0.9, 0.999),
    ) -> None:
        self.param_groups = [{"lr": learning_rate}]
        self._weight_decay = weight_decay
        self._betas = betas
        self._state = [
            (weight, torch.zeros_like(weight), torch.zeros_like(weight), weight.new_zeros((), dtype=torch.float32))
            for weight in weights
        ]

    def step(self) -> None:
        """Update the weights that have a gradient, and clear the gradients."""
        due = [(weight.grad, weight, *state) for weight, *state in self._state if weight.grad is not None]
        if not due:
            return
        gradients, weights, means, squares, steps = map(list, zip(*due, strict=True))
        with torch.no_grad():
            adamw(
                weights,
                gradients,
                means,
                squares,
                [],
                steps,
                fused=True,
                amsgrad=False,
                beta1=self._betas[0],
                beta2=self._betas[1],
                lr=self.param_groups[0]["lr"],
                weight_decay=self._weight_decay,
                eps=1e-8,
                maximize=False,
            )
        for weight in weights:
            weight.grad = None
