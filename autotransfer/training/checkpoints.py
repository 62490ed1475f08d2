"""Which weights a fit ends with."""

import math

import torch
from torch import Tensor

from autotransfer.models.network import Network
from autotransfer.training.config import Config


class Checkpoint:
    """Keeps the last weights, those of the best validation loss, or the mean over the last two thirds of the epochs."""

    def __init__(self, network: Network, config: Config) -> None:
        self._network = network
        self._config = config
        self._kept: dict[str, Tensor] = {}
        self._averaged = 0
        self._best_loss = math.inf
        self.best_epoch = 0

    def after_epoch(self, epoch: int, progress: float, validation_loss: float) -> None:
        """`epoch` counts from 1. `progress` is the share of the training that is done."""
        improved = validation_loss < self._best_loss
        if improved:
            self._best_loss, self.best_epoch = validation_loss, epoch
        if self._config.checkpoint == "best" and improved:
            self._keep()
        elif self._config.checkpoint == "average" and progress > 1 / 3:
            self._averaged += 1
            if not self._kept:
                self._keep()
            for name, value in self._network.state_dict().items():
                if value.is_floating_point():
                    self._kept[name].lerp_(value, 1 / self._averaged)

    def out_of_patience(self, epoch: int) -> bool:
        return self._config.patience is not None and epoch - self.best_epoch >= self._config.patience

    def restore(self) -> None:
        if self._kept:
            self._network.load_state_dict(self._kept)

    @property
    def stale_statistics(self) -> bool:
        """Whether the batch norms' statistics belong to other weights than those restored."""
        return self._config.checkpoint != "best"

    def _keep(self) -> None:
        with torch.no_grad():
            self._kept = {name: value.clone() for name, value in self._network.state_dict().items()}
