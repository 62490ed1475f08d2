"""Made-up trials of a model's form, on which it is traced, checked and timed."""

import numpy as np

from autotransfer.trials.trials import Layout

# Each channel's gain varies by this much, in its logarithm, so that the trials reach different classes.
GAIN_SPREAD = 0.4


def probe_trials(layout: Layout, count: int) -> np.ndarray:
    """Noise with the training data's size and covariance, and spectra from white to steep. Always the same."""
    rng = np.random.default_rng(0)
    spectrum = np.fft.rfft(rng.normal(size=(count, layout.channels, layout.samples)))
    slopes = np.resize([0, 0.5, 1], count)[:, None, None]
    X = np.fft.irfft(spectrum / np.arange(1, spectrum.shape[-1] + 1) ** slopes, layout.samples)
    if layout.covariance is not None:
        values, vectors = np.linalg.eigh(np.array(layout.covariance))
        X = vectors * np.sqrt(values.clip(0) + 1e-4 * values.mean()) @ X
    X *= np.exp(rng.normal(0, GAIN_SPREAD, (count, layout.channels, 1)))
    sizes = np.median(np.sqrt(np.mean(X**2, axis=-1, keepdims=True)), axis=1, keepdims=True)
    return (X / np.where(sizes > 0, sizes, 1) * (layout.amplitude or 1)).astype(np.float32)
