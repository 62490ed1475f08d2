"""Training's zero-phase filter and resampler, for a signal whose future is not known yet.

The filter's forward pass is training's own: its state carries the whole past. The backward pass and the resampler
need samples after the window's end, and get a forecast of them.
"""

from fractions import Fraction

import numpy as np
from scipy.signal import butter, firwin, sosfilt, sosfilt_zi, upfirdn

from autotransfer.errors import InputError
from autotransfer.live.forecast import forecast
from autotransfer.trials.filters import ORDER

# The backward pass starts this many periods of the band's lowest edge after the window.
SETTLING_PERIODS = 3
# The low-pass filter of `scipy.signal.resample_poly`: its zero crossings on each side, and its taper.
CROSSINGS, TAPER = 10, ("kaiser", 5.0)


class CausalFilter:
    """Holds a source's newest samples, and gives windows of `samples` at `ratio` times its rate.

    `start` and `end` count the source's samples. A window's `first` sample counts those at the model's rate.
    """

    def __init__(
        self, channels: int, samples: int, sfreq: float, band: tuple[float, float] | None, ratio: Fraction, source: str
    ) -> None:
        self.start = 0
        self._samples = samples
        self._up, self._down = ratio.numerator, ratio.denominator
        self._held = np.empty((channels, 0))
        self._keeps_offset = not (band and band[0])
        self._reach = self._ahead = 0
        if ratio != 1:
            widest = max(self._up, self._down)
            self._taps = self._up * firwin(2 * CROSSINGS * widest + 1, 1 / widest, window=TAPER)
            self._reach = self._ahead = CROSSINGS * widest // self._up + 1
        self._sections = _sections(sfreq, band, ratio, source)
        if band and self._sections is not None:
            self._ahead += min(round(SETTLING_PERIODS * sfreq / (band[0] or band[1])), round(2 * samples / ratio))
            self._steady = sosfilt_zi(self._sections)[:, None, :]
            # (sections, channels, 2), at `start`. A channel's NaN means that its filter starts anew.
            self._state = np.full((len(self._sections), channels, 2), np.nan)

    @property
    def end(self) -> int:
        return self.start + self._held.shape[1]

    def append(self, chunk: np.ndarray) -> None:
        self._held = np.concatenate([self._held, np.where(np.isfinite(chunk), chunk, np.nan)], axis=1)

    def restart(self, missing: int) -> None:
        """Drop all that is held, and go on after `missing` samples that will never come."""
        self.start, self._held = self.end + missing, self._held[:, :0]
        if self._sections is not None:
            self._state[:] = np.nan

    def span(self, first: int) -> tuple[int, int]:
        """The source's samples that a window covers. The last is no later than the window's own last."""
        return first * self._down // self._up, (first + self._samples - 1) * self._down // self._up + 1

    def earliest(self) -> int:
        """The first sample of the earliest window that can still be given."""
        return -(-self.start * self._up // self._down)

    def latest(self) -> int:
        """The first sample of the latest window that is complete."""
        return -(-self.end * self._up // self._down) - self._samples

    def forget(self, first: int) -> None:
        """Let go of the samples that no window from `first` on needs."""
        count = min(self.span(first)[0] - self._reach, self.end) - self.start
        if count <= 0:
            return
        if self._sections is not None:
            self._state = self._forward(self._held[:, :count])[1]
        self.start, self._held = self.start + count, self._held[:, count:]

    def raw(self, first: int) -> np.ndarray:
        """A window's samples as they came."""
        begin, stop = self.span(first)
        return self._held[:, begin - self.start : stop - self.start]

    def window(self, first: int) -> np.ndarray:
        """A window as training would have prepared it, (channels, samples). A channel with a NaN in it is all NaN."""
        self.forget(first)
        raw = self.raw(first)
        if not self._ahead:
            return raw
        lead = self.span(first)[0] - self.start
        signal = np.concatenate([self._held[:, :lead], raw, forecast(raw, self._ahead)], axis=1)
        if self._sections is not None:
            forward = self._forward(signal)[0]
            resting = self._steady * forward[:, -1:] if self._keeps_offset else np.zeros_like(self._state)
            signal = sosfilt(self._sections, forward[:, ::-1], zi=resting)[0][:, ::-1]
        return self._resampled(signal, lead, first) if self._reach else signal[:, lead : lead + self._samples]

    def _forward(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The forward pass from `start`, and its last state. After a NaN, a channel's filter starts anew."""
        state = np.where(np.isnan(self._state), self._steady * signal[:, :1], self._state)
        filtered, state = sosfilt(self._sections, signal, zi=state)
        for channel in np.flatnonzero(np.isnan(filtered[:, -1]) & ~np.isnan(signal[:, -1])):
            resumes = np.flatnonzero(np.isnan(signal[channel])).max(initial=-1) + 1
            steady = self._steady[:, 0] * signal[channel, resumes]
            filtered[channel, resumes:], state[:, channel] = sosfilt(
                self._sections, signal[channel, resumes:], zi=steady
            )
        return filtered, state

    def _resampled(self, signal: np.ndarray, lead: int, first: int) -> np.ndarray:
        """The window on the grid that resampling the whole recording gives. It begins `lead` samples into `signal`."""
        opening = signal[:, lead : lead + 1]
        # An offset would ripple through the resampler. What is not known of the past is taken to equal the opening.
        offset = opening if self._keeps_offset else 0
        past = np.where(np.isnan(signal[:, :lead]), opening, signal[:, :lead])
        padded = np.concatenate([np.repeat(opening, self._reach - lead, axis=1), past, signal[:, lead:]], axis=1)
        origin = self.span(first)[0] - self._reach
        centre = first * self._down - origin * self._up + len(self._taps) // 2
        shift = -centre % self._down
        resampled = upfirdn(np.r_[np.zeros(shift), self._taps], padded - offset, self._up, self._down)
        skipped = (centre + shift) // self._down
        return resampled[:, skipped : skipped + self._samples] + offset


def _sections(sfreq: float, band: tuple[float, float] | None, ratio: Fraction, source: str) -> np.ndarray | None:
    if band is None:
        return None
    low, high = band
    if high > (rate := sfreq * min(1, float(ratio) * 1.0001)) / 2:
        raise InputError(
            f"{source}: the model's band reaches {high:g} Hz, but a rate of {rate:.4g} Hz holds nothing above "
            f"{rate / 2:.4g} Hz. Record at {2 * high:g} Hz or more."
        )
    kind, edges = ("highpass", low) if high == sfreq / 2 else ("bandpass", band) if low else ("lowpass", high)
    return butter(ORDER, edges, kind, fs=sfreq, output="sos") if edges else None
