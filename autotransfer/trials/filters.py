"""Band-pass filtering and resampling along the last axis."""

from fractions import Fraction

import numpy as np

from autotransfer.errors import InputError
from autotransfer.trials.bands import Band, limited

ORDER = 4
CHUNK_VALUES = 2**18


def same_rate(one: float, other: float) -> bool:
    return abs(one / other - 1) < 1e-4


def rate_ratio(sfreq: float, target: float | None) -> Fraction:
    if target is None or same_rate(sfreq, target):
        return Fraction(1)
    ratio = Fraction(target / sfreq).limit_denominator(10_000)
    if not 1e-3 <= ratio <= 1e3:
        raise InputError(f"{sfreq:g} Hz cannot be resampled to {target:g} Hz: they are over 1000 times apart.")
    return ratio


def band_sections(sfreq: float, band: Band) -> np.ndarray | None:
    """The Butterworth filter for a band that ends at or below half the rate, or None if it passes everything."""
    from scipy.signal import butter

    low, high = band
    kind, edges = ("highpass", low) if high == sfreq / 2 else ("bandpass", band) if low else ("lowpass", high)
    return butter(ORDER, edges, kind, fs=sfreq, output="sos") if edges else None


def condition(
    signal: np.ndarray, sfreq: float, band: Band | None, ratio: Fraction, source: str, limit: bool = False
) -> np.ndarray:
    """Apply a zero-phase Butterworth filter, then polyphase resampling, a few rows at a time. Gives float32.

    `limit` first removes all outside the band. Trials that are already cut need that: at their ends the filter rings
    inside the band with whatever they hold outside it.
    """
    if band is None and ratio == 1:
        return signal.astype(np.float32, copy=False)
    from scipy.signal import resample_poly, sosfiltfilt

    sections = None
    if band is not None:
        if band[1] > sfreq / 2 or band[1] > sfreq * ratio / 2 * 1.0001:
            rate = min(sfreq, sfreq * ratio)
            raise InputError(
                f"{source}: the band reaches {band[1]:g} Hz, but a rate of {rate:g} Hz holds nothing above "
                f"{rate / 2:g} Hz. Lower --band{' or raise --resample' if ratio < 1 else ''}."
            )
        sections = band_sections(sfreq, band)
    rows = signal.reshape(-1, signal.shape[-1])
    samples = rows.shape[1]
    result = np.empty((len(rows), -(-samples * ratio.numerator // ratio.denominator)), np.float32)
    step = max(1, CHUNK_VALUES // samples)
    for start in range(0, len(rows), step):
        chunk = rows[start : start + step].astype(np.float64)
        # An offset would ripple through the resampler, and leave a flat channel not quite flat.
        offset = chunk[:, :1].copy()
        chunk -= offset
        if band is not None and sections is not None:
            chunk = limited(chunk, sfreq, band) if limit else chunk
            chunk = sosfiltfilt(sections, chunk, padlen=min(samples - 1, round(3 * sfreq / (band[0] or band[1]))))
        if ratio != 1:
            padding = "line" if samples > 1 else "constant"
            chunk = resample_poly(chunk, ratio.numerator, ratio.denominator, axis=-1, padtype=padding)
        result[start : start + step] = chunk if band and band[0] else chunk + offset
    return result.reshape(*signal.shape[:-1], -1)
