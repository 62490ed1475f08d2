"""The size of signals, by which volts are told from millivolts and microvolts."""

import math

import numpy as np

from autotransfer.trials.lazy import pieces

# People and electrodes differ by a factor of ten or so, and units by a thousand.
OTHER_UNIT = 300
SAMPLED_VALUES = 2**18


def amplitudes(X: np.ndarray) -> np.ndarray:
    """For each trial, the standard deviation of its median channel."""
    return np.concatenate([np.median(piece.std(axis=-1, dtype=np.float64), axis=1) for piece in pieces(X)])


def typical_amplitude(X: np.ndarray) -> float:
    """That of the median trial, from trials spread evenly over X."""
    return float(np.median(amplitudes(_spread_over(X))))


def channel_sizes(X: np.ndarray) -> np.ndarray:
    """Each channel's standard deviation in the median trial, from trials spread evenly over X."""
    return np.median(_spread_over(X).std(axis=-1, dtype=np.float64), axis=0)


def _spread_over(X: np.ndarray) -> np.ndarray:
    step = max(1, min(len(X) // 16, math.prod(X.shape) // SAMPLED_VALUES))
    return X[np.arange(0, len(X), step)]


def unit_factor(amplitude: float, expected: float | None) -> float:
    """The power of 1000 that brings `amplitude` near `expected`; 1 where no change of unit explains the difference."""
    if not amplitude or not expected or 1 / OTHER_UNIT < amplitude / expected < OTHER_UNIT:
        return 1.0
    return 1000.0 ** round(np.log10(expected / amplitude) / 3)
