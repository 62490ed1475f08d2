"""Gaussian noise for every training step, without drawing it every time."""

import torch
from torch import Tensor

OFFSETS = 2**16


class Noise:
    """Gives a window at a random place in one long draw: drawing anew would cost more than the rest of a step."""

    def __init__(self) -> None:
        self._draws = torch.empty(0)

    def like(self, x: Tensor) -> Tensor:
        """Standard normal values in the shape of x. A view, not to be written to."""
        if len(self._draws) < x.numel() + OFFSETS:
            self._draws = torch.randn(x.numel() + 2 * OFFSETS, device=x.device, dtype=x.dtype)
        start = int(torch.randint(OFFSETS, ()))
        return self._draws[start : start + x.numel()].view(x.shape)
