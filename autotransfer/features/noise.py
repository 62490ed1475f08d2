"""Gaussian noise for every training step, without drawing it every time."""

import torch
from torch import Tensor, nn

OFFSETS = 2**16


class Noise(nn.Module):
    """Gives a window at a random place in one long draw: drawing anew would cost more than the rest of a step.

    The draw moves with its network, and is not saved with it.
    """

    _draws: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("_draws", torch.empty(0), persistent=False)

    def like(self, x: Tensor) -> Tensor:
        """Standard normal values in the shape of x. A view, not to be written to."""
        if len(self._draws) < x.numel() + OFFSETS or self._draws.device != x.device:
            self._draws = torch.randn(x.numel() + 2 * OFFSETS, device=x.device, dtype=x.dtype)
        start = int(torch.randint(OFFSETS, ()))
        return self._draws[start : start + x.numel()].view(x.shape)
