"""The size of signals, by which volts are told from millivolts and microvolts."""

import numpy as np

# People and electrodes differ by a factor of ten or so, and units by a thousand.
OTHER_UNIT = 300
SAMPLED_VALUES = 2**18


def amplitudes(X: np.ndarray) -> np.ndarray:
    """For each trial, the standard deviation of its median channel."""
    step = max(1, SAMPLED_VALUES // (X.shape[1] * X.shape[2]))
    spreads = [X[start : start + step].std(axis=-1, dtype=np.float64) for start in range(0, len(X), step)]
    return np.median(np.concatenate(spreads), axis=1)


def typical_amplitude(X: np.ndarray) -> float:
    """That of the median trial, from trials spread evenly over X."""
    return float(np.median(amplitudes(X[:: max(1, min(len(X) // 16, X.size // SAMPLED_VALUES))])))


def unit_factor(amplitude: float, expected: float | None) -> float:
    """The power of 1000 that brings `amplitude` near `expected`; 1 where no change of unit explains the difference."""
    if not amplitude or not expected or 1 / OTHER_UNIT < amplitude / expected < OTHER_UNIT:
        return 1.0
    return 1000.0 ** round(np.log10(expected / amplitude) / 3)
