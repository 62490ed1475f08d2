"""Continue a signal past its last sample, so that a zero-phase filter can run without the future."""

from functools import cache

import numpy as np
from scipy.linalg import hankel, solve_toeplitz, toeplitz
from scipy.signal import lfilter, unit_impulse

ORDER, FITTED_SAMPLES = 16, 1024
# Of the signal's power. It keeps the equations solvable for a pure tone.
NOISE_FLOOR = 1e-9


def forecast(signal: np.ndarray, samples: int) -> np.ndarray:
    """The next `samples` of `signal`, (channels, samples), by linear prediction. A channel with a NaN gives NaN.

    A mirror image would break the phase of mains hum, and the break would pass the filter. One predictor serves all
    channels, so that sums and differences of channels, such as a common reference, hold in the forecast too.
    """
    level = signal.mean(axis=1, keepdims=True)
    centred = signal[:, -FITTED_SAMPLES:] - level
    weights = _predictor(centred, min(ORDER, signal.shape[1] // 3))
    if not (len(weights) and samples):
        return np.repeat(level, samples, axis=1)
    state = centred[:, : -len(weights) - 1 : -1] @ hankel(weights)
    ringing = lfilter([1.0], np.r_[1, -weights], unit_impulse(samples))
    return state @ toeplitz(unit_impulse(len(weights)), ringing) + level


def _predictor(centred: np.ndarray, order: int) -> np.ndarray:
    """The Yule–Walker weights of the last `order` samples, newest first, with an equal say for each channel."""
    # With zeros after each channel, all are one long signal.
    tapered = np.zeros((len(centred), centred.shape[1] + order))
    np.multiply(centred, _taper(centred.shape[1]), out=tapered[:, : centred.shape[1]])
    power = np.einsum("ct,ct->c", tapered, tapered)
    varies = np.isfinite(power) & (power > 0)
    if not (order and varies.any()):
        return np.empty(0)
    tapered[~varies] = 0
    tapered *= np.where(varies, power, 1)[:, None] ** -0.5
    correlation = np.correlate(tapered.ravel(), tapered.ravel()[:-order])
    correlation[0] *= 1 + NOISE_FLOOR
    return solve_toeplitz(correlation[:-1], correlation[1:])


@cache
def _taper(length: int) -> np.ndarray:
    return np.hanning(length + 2)[1:-1]
