"""Rows of a data set as a network takes them, with fixed features computed once a process."""

import warnings
from functools import cached_property, partial

import torch
from torch import Tensor

from autotransfer.candidates.networks.cache import cache
from autotransfer.models.decoders.network import Network
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import Dataset

HOST = torch.device("cpu")


class Inputs:
    """Gives trials on the network's device. What does not fit into a GPU's cache is streamed from the host.

    `rows` are index tensors on any device. On `signal_device` or `fixed_device`, they need no copy.
    """

    def __init__(self, data: Dataset, network: Network) -> None:
        self.network = network
        self.device = network.gain.device
        self._data_key = data.key
        self.chunk = chunk_trials(data.X.shape)
        with warnings.catch_warnings():
            # Ray's shared array is read-only, and nothing here writes to it.
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")
            self._signal = torch.from_numpy(data.X)
        if self.device != HOST:
            moved = cache.get(data.key, "signal", self.device, data.X.nbytes, partial(self._signal.to, self.device))
            if moved is not None:
                self._signal = moved

    @property
    def signal_device(self) -> torch.device:
        """Where `scaled` reads from."""
        return self._signal.device

    @property
    def fixed_device(self) -> torch.device:
        """Where `fixed` reads from."""
        return self.signal_device if self._all_fixed is None else self._all_fixed.device

    def scaled(self, rows: Tensor) -> Tensor:
        """The trials as `Network.scale` gives them."""
        return self.network.scale(self._take(self._signal, rows))

    def fixed(self, rows: Tensor) -> Tensor:
        """The trials as `Network.fixed` gives them."""
        if self._all_fixed is None:
            return self.network.fixed(self._take(self._signal, rows))
        return self._take(self._all_fixed, rows)

    def latents(self, rows: Tensor) -> Tensor:
        """The trials' latents, in evaluation mode and without gradients."""
        self.network.eval()
        with torch.no_grad():
            parts = rows.to(self.fixed_device).split(self.chunk)
            return torch.cat([self.network.encode_fixed(self.fixed(part)) for part in parts])

    def _take(self, source: Tensor, rows: Tensor) -> Tensor:
        return source.index_select(0, rows.to(source.device)).to(self.device, non_blocking=True)

    @cached_property
    def _all_fixed(self) -> Tensor | None:
        """Every trial's features. None where they are the signal itself, or too large to keep."""
        signal = self._take(self._signal, torch.arange(1))
        first = self.network.fixed(signal)
        if first is signal:
            return None
        trials, key = len(self._signal), (self.device, *self.network.fixed_key)

        def compute(device: torch.device) -> Tensor:
            features = first.new_empty(trials, *first.shape[1:], device=device)
            for start in range(0, trials, self.chunk):
                part = self._take(self._signal, torch.arange(start, min(start + self.chunk, trials)))
                features[start : start + self.chunk] = self.network.fixed(part).to(device)
            return features

        for device in dict.fromkeys([self.device, HOST]):
            beside = self._signal.nbytes if device == self.signal_device != HOST else 0
            features = cache.get(self._data_key, key, device, first.nbytes * trials, partial(compute, device), beside)
            if features is not None:
                return features
        return None
