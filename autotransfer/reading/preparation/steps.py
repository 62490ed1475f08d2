"""The steps of preparation that a live stream repeats: the notch, the average reference, the baseline, rejection.

With the others, the order is: scale and a reference to named channels (`ChannelMap`), notch, band, resampling, cutting,
filling, units, then `on_trials` and `is_rejected`.
"""

from collections.abc import Sequence

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.settings import ReadingOptions

# A notch is a thirtieth of its frequency wide, and settles within a third of a second.
NOTCH_QUALITY = 30


def notch_sections(sfreq: float, frequencies: Sequence[float], source: str) -> np.ndarray | None:
    """A second-order notch for each frequency, or None if there is none to remove."""
    from scipy.signal import iirnotch

    if frequencies and min(frequencies) >= sfreq / 2:
        raise InputError(
            f"{source}: --notch is at {min(frequencies):g} Hz, but a rate of {sfreq:g} Hz holds nothing from "
            f"{sfreq / 2:g} Hz up. Leave it out."
        )
    # A harmonic may lie beyond a slower file's rate.
    sections = [np.concatenate(iirnotch(hum, NOTCH_QUALITY, sfreq)) for hum in frequencies if hum < sfreq / 2]
    return np.array(sections) if sections else None


def notched(signal: np.ndarray, sfreq: float, frequencies: Sequence[float], source: str) -> np.ndarray:
    """The signal without these frequencies along its last axis, and with no shift of phase."""
    if not frequencies:
        return signal
    from scipy.signal import sosfiltfilt

    sections, result = notch_sections(sfreq, frequencies, source), np.empty_like(signal)
    for index, row in enumerate(signal):
        result[index] = sosfiltfilt(sections, row, padlen=min(signal.shape[-1] - 1, round(sfreq)))
    return result


def on_trials(X: np.ndarray, reading: ReadingOptions, sfreq: float | None, start: float | None = None) -> np.ndarray:
    """Trials (..., channels, samples) with the average reference and the baseline, where those are asked for.

    `start` is the time of the first sample for trials that no window was cut from.
    """
    if reading.averages:
        if X.shape[-2] < 2:
            raise InputError("--reference average leaves nothing of a single channel. Leave it out.")
        X = X - X.mean(axis=-2, keepdims=True)
    if reading.baseline:
        X = X - X[..., baseline_samples(reading, sfreq, X.shape[-1], start)].mean(axis=-1, keepdims=True)
    return X


def baseline_samples(reading: ReadingOptions, sfreq: float | None, samples: int, start: float | None = None) -> slice:
    """The samples of a trial that --baseline covers. As in MNE, both ends count."""
    assert reading.baseline
    if not sfreq:
        raise InputError("--baseline is in seconds, and the data state no sampling rate. Pass --sfreq.")
    zero = reading.window[0] if reading.window else start or 0
    begin, end = ((time - zero) * sfreq for time in reading.baseline)
    first, last = max(int(np.ceil(begin - 1e-6)), 0), int(np.floor(end + 1e-6))
    if begin < -1 or end > samples + 1 or first > min(last, samples - 1):
        raise InputError(
            f"--baseline {reading.baseline[0]:g} {reading.baseline[1]:g} is no part of the trials, which run from "
            f"{zero:g} to {zero + samples / sfreq:g} s. Give a --window that includes it."
        )
    return slice(first, last + 1)


def is_rejected(X: np.ndarray, reading: ReadingOptions) -> np.ndarray:
    """Which trials (..., channels, samples) have a channel that exceeds --reject from peak to peak."""
    if not reading.reject:
        return np.zeros(X.shape[:-2], bool)
    return np.ptp(X, axis=-1).max(axis=-1) > reading.reject
