"""Faults that real recordings suffer, each at several severities."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Generator, Tensor

from autotransfer.models.decoders.base import Decoder
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import Dataset

SEVERITIES = (1, 2, 3, 4, 5)
MIDDLE_SEVERITY = 3
MAINS_HZ = (50.0, 60.0)
PIECE_VALUES = 2**25
DRIFT_HZ = (0.05, 0.5)


@dataclass(frozen=True)
class Corruption:
    """`apply(x, level, sfreq, generator)`, and the level of each severity."""

    apply: Callable[[Tensor, float, float, Generator], Tensor]
    levels: tuple[float, float, float, float, float]


def _noise(x: Tensor, level: float, sfreq: float, generator: Generator) -> Tensor:
    """White noise of `level` times the trial's amplitude."""
    return x + level * _amplitude(x) * torch.randn(x.shape, generator=generator).to(x)


def _mains_hum(x: Tensor, level: float, sfreq: float, generator: Generator) -> Tensor:
    """50 or 60 Hz, in one phase on all channels. Above half the rate it folds down, as it does without a filter."""
    frequency = torch.tensor(MAINS_HZ).to(x)[(2 * _uniform(x, generator)).long()]
    pickup = 0.5 + _uniform(x, generator, by_channel=True)
    return x + level * _amplitude(x) * pickup * _sine(x, frequency / sfreq, _uniform(x, generator))


def _dead_channel(x: Tensor, level: float, sfreq: float, generator: Generator) -> Tensor:
    """A share `level` of the channels, at least one, is flat."""
    rank = _uniform(x, generator, by_channel=True).argsort(1)
    return torch.where(rank < max(1, round(level * x.shape[1])), x.mean(-1, keepdim=True), x)


def _drift(x: Tensor, level: float, sfreq: float, generator: Generator) -> Tensor:
    """Each channel's baseline wanders on a slow wave of its own."""
    frequency = DRIFT_HZ[0] + (DRIFT_HZ[1] - DRIFT_HZ[0]) * _uniform(x, generator, by_channel=True)
    return x + level * _amplitude(x) * _sine(x, frequency / sfreq, _uniform(x, generator, by_channel=True))


def _gain_change(x: Tensor, level: float, sfreq: float, generator: Generator) -> Tensor:
    """Each channel is scaled by a factor between 1 / `level` and `level`."""
    return x * level ** (2 * _uniform(x, generator, by_channel=True) - 1)


def _lost_span(x: Tensor, level: float, sfreq: float, generator: Generator) -> Tensor:
    """All channels are flat for a share `level` of the window."""
    samples = x.shape[-1]
    length = max(1, round(level * samples))
    since = torch.arange(samples, device=x.device) - (_uniform(x, generator) * (samples - length + 1)).long()
    return torch.where((since >= 0) & (since < length), x.mean(-1, keepdim=True), x)


def _timing_shift(x: Tensor, level: float, sfreq: float, generator: Generator) -> Tensor:
    """The window is early or late by a share `level` of its length."""
    late = _uniform(x, generator).flatten() < 0.5
    return delay(x, (2 * late - 1) * max(1, round(level * x.shape[-1])))


CORRUPTIONS = {
    "noise": Corruption(_noise, (0.1, 0.25, 0.5, 0.75, 1.0)),
    "mains_hum": Corruption(_mains_hum, (0.1, 0.25, 0.5, 1.0, 2.0)),
    "dead_channel": Corruption(_dead_channel, (0.05, 0.125, 0.25, 0.375, 0.5)),
    "drift": Corruption(_drift, (0.25, 0.5, 1.0, 2.0, 4.0)),
    "gain_change": Corruption(_gain_change, (1.25, 1.5, 2.0, 3.0, 4.0)),
    "lost_span": Corruption(_lost_span, (0.05, 0.1, 0.2, 0.35, 0.5)),
    "timing_shift": Corruption(_timing_shift, (0.02, 0.05, 0.1, 0.2, 0.3)),
}


def corrupt(x: Tensor, name: str, severity: int, sfreq: float, seed: int) -> Tensor:
    """x: (trials, channels, samples) in any unit. The severities of one seed share their random draws."""
    corruption = CORRUPTIONS[name]
    return corruption.apply(x, corruption.levels[severity - 1], sfreq, Generator().manual_seed(seed))


def corrupted_copies(x: Tensor, sfreq: float, seed: int) -> Iterator[Tensor]:
    """One copy of x for each corruption, at the middle severity."""
    return (corrupt(x, name, MIDDLE_SEVERITY, sfreq, seed) for name in CORRUPTIONS)


def delay(x: Tensor, lag: Tensor) -> Tensor:
    """Each trial `lag` samples later. What lay outside the window is unknown, so its mirror image stands in."""
    samples = x.shape[-1]
    source = (torch.arange(samples, device=x.device) - lag[:, None, None]) % (2 * samples)
    return x.gather(-1, torch.minimum(source, 2 * samples - 1 - source).expand_as(x))


def _amplitude(x: Tensor) -> Tensor:
    """Each trial's root mean square about its channels' means."""
    return x.var(-1, correction=0, keepdim=True).mean(1, keepdim=True).sqrt()


def _uniform(x: Tensor, generator: Generator, by_channel: bool = False) -> Tensor:
    """Drawn on the CPU, so that a seed gives the same faults on every device."""
    return torch.rand(len(x), x.shape[1] if by_channel else 1, 1, generator=generator).to(x)


def _sine(x: Tensor, cycles_a_sample: Tensor, phase: Tensor) -> Tensor:
    """With a root mean square of 1 over whole cycles."""
    return math.sqrt(2) * torch.sin(2 * math.pi * (cycles_a_sample * torch.arange(x.shape[-1]).to(x) + phase))


def corrupted_answers(data: Dataset, decoder: Decoder, rows: np.ndarray, seed: int) -> np.ndarray:
    """(corruptions, rows, outputs): a decoder's answers for the `corrupted_copies` of these trials."""
    pieces, step = [], max(1, PIECE_VALUES // (data.signal.channels * data.signal.samples))
    for start in range(0, len(rows), step):
        x, scores = torch.from_numpy(data.X[rows[start : start + step]]), []
        for copy in corrupted_copies(x, data.signal.sfreq, seed + start):
            parts = copy.split(chunk_trials(x.shape))
            scores.append(torch.cat([decoder(decoder.scale(part.to(decoder.gain.device))) for part in parts]))
        pieces.append(torch.stack(scores).cpu())
    return data.task.answers(torch.cat(pieces, 1).numpy())
