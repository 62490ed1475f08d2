"""Which weights a fit ends with."""

import math

import torch
from torch import Tensor

from autotransfer.candidates.networks.config import Config
from autotransfer.models.decoders.network import Network


class Checkpoint:
    """Keeps the last weights, those of the best epoch, or the mean over the last two thirds of the epochs."""

    def __init__(self, network: Network, config: Config) -> None:
        self._network = network
        self._config = config
        self._kept: dict[str, Tensor] = {}
        self._averaged = 0
        self._best_error = math.inf
        self.best_epoch = 0

    def after_epoch(self, epoch: int, progress: float, validation_loss: float, validation_accuracy: float) -> None:
        """Take note of an epoch, counted from 1. `progress` is the share of the training that is done."""
        error = -validation_accuracy if self._config.checkpoint == "best_accuracy" else validation_loss
        improved = error < self._best_error
        if improved:
            self._best_error, self.best_epoch = error, epoch
        if self._config.keeps_best and improved:
            self._keep()
        elif self.averages_at(progress):
            self._averaged += 1
            if not self._kept:
                self._keep()
            for name, value in self._network.state_dict().items():
                if value.is_floating_point():
                    self._kept[name].lerp_(value, 1 / self._averaged)

    def averages_at(self, progress: float) -> bool:
        """Whether an epoch that ends at this share of the training enters the mean."""
        return self._config.checkpoint == "average" and progress > 1 / 3

    def out_of_patience(self, epoch: int) -> bool:
        return self._config.patience is not None and epoch - self.best_epoch >= self._config.patience

    def restore(self) -> None:
        if self._kept:
            self._network.load_state_dict(self._kept)

    @property
    def stale_statistics(self) -> bool:
        """Whether the batch norms' statistics belong to other weights than those restored."""
        return not self._config.keeps_best

    def _keep(self) -> None:
        with torch.no_grad():
            self._kept = {name: value.clone() for name, value in self._network.state_dict().items()}
