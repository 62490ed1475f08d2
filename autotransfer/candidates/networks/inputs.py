"""Rows of a data set as a network takes them, with fixed features computed once a process."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.features import fixed_features
from autotransfer.features.store import HOST, Features, feature_store
from autotransfer.models.decoders.network import Network
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import in_pieces

# Features are computed on a GPU in pieces no larger than a batch, so that they fit wherever training does.
DEVICE_TRIALS = 64


class Inputs:
    """Gives trials on the network's device. What does not fit into a GPU's cache is streamed from the host.

    `rows` are index tensors on any device. On `signal_device` or `fixed_device`, they need no copy.
    """

    def __init__(self, data: Dataset, network: Network) -> None:
        self.network = network
        self.device = network.gain.device
        self.task = data.task
        self.chunk = chunk_trials(data.X.shape)
        self._data = data
        self._moved_signal = self._moved("signal", 4 * math.prod(data.X.shape[1:]), self._host_signal)

    @property
    def signal_device(self) -> torch.device:
        """Where `scaled` reads from."""
        return HOST if self._moved_signal is None else self.device

    @property
    def fixed_device(self) -> torch.device:
        """Where `fixed` reads from."""
        if self._stored is None:
            return self.signal_device
        return self._stored.device if isinstance(self._stored, Tensor) else HOST

    def scaled(self, rows: Tensor) -> Tensor:
        """The trials as `Network.scale` gives them."""
        return self.network.scale(self._signal(rows))

    def fixed(self, rows: Tensor) -> Tensor:
        """The trials as `Network.fixed` gives them."""
        if self._stored is None:
            return self._signal(rows)
        rows = rows.to(self.fixed_device)
        features = self._stored.index_select(0, rows) if isinstance(self._stored, Tensor) else self._stored[rows]
        return features.to(self.device, non_blocking=True)

    def latents(self, rows: Tensor) -> Tensor:
        """The trials' latents, in evaluation mode and without gradients."""
        self.network.eval()
        with torch.no_grad():
            parts = rows.to(self.fixed_device).split(self.chunk)
            return torch.cat([self.network.encode_fixed(self.fixed(part)) for part in parts])

    def _signal(self, rows: Tensor) -> Tensor:
        if self._moved_signal is not None:
            return self._moved_signal.index_select(0, rows.to(self.device))
        return self._host_signal(rows.cpu().numpy()).to(self.device, non_blocking=True)

    def _host_signal(self, rows: np.ndarray) -> Tensor:
        return torch.from_numpy(self._data.X[rows])

    @cached_property
    def _stored(self) -> Tensor | Features | None:
        """Every trial's features: as one tensor where they fit, and None where they are the signal itself."""
        network, device, signal = self.network, self.device, self._signal(torch.arange(1))
        first = network.fixed(signal)
        if first is signal:
            return None
        key = network.fixed_key if device == HOST else (device, *network.fixed_key)

        def through_device(x: Tensor) -> Tensor:
            return torch.cat([network.fixed(part.to(device)).to(HOST) for part in x.split(DEVICE_TRIALS)])

        stored = (
            fixed_features(self._data, network)
            if device == HOST
            else feature_store.features(self._data, key, through_device)
        )
        beside = 0 if self._moved_signal is None else self._moved_signal.nbytes
        moved = self._moved(key, first.nbytes, stored.__getitem__, beside)
        whole = stored.whole() if moved is None else moved
        return stored if whole is None else whole

    def _moved(self, key: object, size: int, read: Callable[[np.ndarray], Tensor], beside: int = 0) -> Tensor | None:
        """What `read` gives of every trial, `size` bytes each, on a GPU that has room for it."""
        trials = len(self._data.X)

        def move() -> Tensor:
            whole = torch.empty(trials, *read(np.arange(1)).shape[1:], device=self.device)
            for rows in in_pieces(np.arange(trials), self.chunk):
                whole[rows[0] : rows[-1] + 1] = read(rows).to(self.device)
            return whole

        if self.device == HOST:
            return None
        return feature_store.on_device((self._data.key, key), self.device, size * trials, move, beside)
