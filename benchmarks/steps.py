"""Training steps on random trials, and a fair way to time several of them."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.step import Step
from autotransfer.models.decoders.network import Network
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.trials import Trials

Shape = tuple[int, int, int]
"""Trials, channels and samples, at 128 Hz."""
SHAPES: tuple[Shape, ...] = ((128, 64, 320), (128, 22, 400), (128, 16, 128), (128, 8, 52))
CLASSES = 4


class TimedStep:
    """A whole EEGNet step, from gathering the batch to the weight update. A call returns its CPU seconds."""

    def __init__(self, shape: Shape, **config: Any) -> None:
        torch.set_num_threads(1)
        rows = np.arange(shape[0])
        x = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
        data = Dataset.of(Trials(x, rows % CLASSES, rows % 8, sfreq=128))
        self.network = Network(Config(encoder="eegnet", **config), data.signal, CLASSES)
        self._step = Step(Inputs(data, self.network), self.network.config, torch.ones(CLASSES), [len(data.subjects)])
        self._batch = [torch.from_numpy(column) for column in (rows, data.target, data.subject)]

    def __call__(self) -> float:
        start = time.process_time()
        self._step(*self._batch, 1.0)
        return time.process_time() - start


def median_seconds(timed: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """They take turns, so that a busy machine slows all alike. The first of each turn's two calls warms the caches."""
    seconds = [[(call(), call())[1] for call in timed.values()] for _ in range(rounds)]
    return dict(zip(timed, np.median(seconds, axis=0).tolist(), strict=True))


def title(shape: Shape) -> str:
    return "×".join(map(str, shape))
