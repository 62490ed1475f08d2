"""Training's zero-phase filter and resampler, for a signal whose future is not known yet.

The filter's forward pass is training's own: its state carries the whole past. The resampler and the backward pass need
samples after the window's end, and get a forecast of them. The forward pass and the resampler see each real sample
once, however much the windows overlap, and the backward pass comes last, at the model's rate.
"""

from fractions import Fraction
from functools import cache, lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import hankel, solve_toeplitz, toeplitz
from scipy.signal import firwin, lfilter, sosfilt, sosfilt_zi, sosfreqz, unit_impulse

from autotransfer.errors import InputError
from autotransfer.reading.preparation.steps import NOTCH_QUALITY, notch_sections
from autotransfer.trials.filters import band_sections

# The backward pass starts this many periods of the band's lowest edge after the window.
SETTLING_PERIODS = 3
# The low-pass filter of `scipy.signal.resample_poly`: its zero crossings on each side, and its taper.
CROSSINGS, TAPER = 10, ("kaiser", 5.0)
# So many samples are resampled by one matrix product.
BLOCK = 32
ORDER, FITTED_SAMPLES = 16, 1024
# Of the signal's power. It keeps the equations solvable for a pure tone.
NOISE_FLOOR = 1e-9


class Tail:
    """The newest samples of a signal, from `start` to `end`. Adding some does not copy the others every time."""

    def __init__(self, channels: int) -> None:
        self._room = np.empty((channels, 0))
        self._origin = self.start = self.end = 0

    def __getitem__(self, span: slice) -> np.ndarray:
        return self._room[:, span.start - self._origin : span.stop - self._origin]

    def append(self, samples: np.ndarray) -> None:
        count, held = samples.shape[1], self[self.start : self.end]
        if self.end + count - self._origin > self._room.shape[1]:
            self._room, self._origin = np.empty((len(held), 2 * held.shape[1] + count)), self.start
            self._room[:, : held.shape[1]] = held
        self[self.end : self.end + count][:] = samples
        self.end += count

    def restart(self, at: int) -> None:
        self._origin = self.start = self.end = at


class CausalFilter:
    """Holds a source's newest samples, and gives windows of `samples` at `ratio` times its rate.

    `end` counts the source's samples. A window's `first` sample counts those at the model's rate.
    """

    def __init__(
        self,
        channels: int,
        samples: int,
        sfreq: float,
        band: tuple[float, float] | None,
        ratio: Fraction,
        source: str,
        notch: tuple[float, ...] = (),
    ) -> None:
        self._samples = samples
        self._up, self._down = ratio.numerator, ratio.denominator
        self._raw, self._passed, self._resampled = Tail(channels), Tail(channels), Tail(channels)
        self._keeps_offset = not (band and band[0])
        self._sections = _sections(sfreq, band, notch, ratio, source)
        self._reach = self._settling = 0
        if self._sections is not None:
            seconds = [SETTLING_PERIODS / (band[0] or band[1])] if band else []
            seconds += [NOTCH_QUALITY / hum for hum in notch]
            self._settling = min(round(max(seconds) * sfreq * ratio), 2 * samples)
            self._steady = sosfilt_zi(self._sections)[:, None, :]
        # (sections, channels, 2), at the start of `_raw` and at the end of `_passed`. NaN means to start anew.
        self._state = self._last_state = np.full(
            (0 if self._sections is None else len(self._sections), channels, 2), np.nan
        )
        if ratio != 1:
            widest = max(self._up, self._down)
            self._taps = self._up * firwin(2 * CROSSINGS * widest + 1, 1 / widest, window=TAPER)
            self._reach = CROSSINGS * widest // self._up + 1
            self._block = lru_cache(64)(self._block_matrix)
            if self._sections is not None:
                self._response = _backward_response(self._sections, samples + self._settling, ratio)

    @property
    def end(self) -> int:
        return self._raw.end

    def append(self, samples: np.ndarray) -> None:
        self._raw.append(samples)

    def restart(self, missing: int) -> None:
        """Drop all that is held, and go on after `missing` samples that will never come."""
        self._raw.restart(self.end + missing)
        self._state = self._last_state = np.full_like(self._state, np.nan)
        self._passed.restart(self.end)
        self._resampled.restart(0)

    def span(self, first: int) -> tuple[int, int]:
        """The source's samples that a window covers. The last is no later than the window's own last."""
        return first * self._down // self._up, (first + self._samples - 1) * self._down // self._up + 1

    def earliest(self) -> int:
        """The first sample of the earliest window that can still be given."""
        return -(-self._raw.start * self._up // self._down)

    def latest(self) -> int:
        """The first sample of the latest window that is complete."""
        return -(-self.end * self._up // self._down) - self._samples

    def forget(self, first: int) -> None:
        """Let go of the samples that no window from `first` on needs."""
        start = min(self.span(first)[0] - self._reach, self.end)
        if start <= self._raw.start:
            return
        self._state = self._forward(self._raw[self._raw.start : start], self._state)[1]
        self._raw.start = self._passed.start = start
        if self._passed.end < start:
            self._pass_anew()

    def raw(self, first: int) -> np.ndarray:
        """A window's samples as they came."""
        return self._raw[slice(*self.span(first))]

    def window(self, first: int) -> np.ndarray:
        """A window as training would have prepared it, (channels, samples). A channel with a NaN in it is all NaN."""
        if self._sections is None and not self._reach:
            return self.raw(first)
        stop = self.span(first)[1]
        if stop < self._passed.end or first < self._resampled.start:  # a marker came late
            self._pass_anew()
        passed, self._last_state = self._forward(self._raw[self._passed.end : stop], self._last_state)
        self._passed.append(passed)
        ahead = self.span(first + self._settling)[1] + self._reach - stop
        future = self._forward(forecast(self.raw(first), ahead), self._last_state)[0]
        if self._reach:
            signal = self._at_model_rate(first, future)
        else:
            signal = np.concatenate([self._passed[first:stop], future], axis=1)
        signal = signal if self._sections is None else self._backward(signal)
        return signal[:, : self._samples]

    def _pass_anew(self) -> None:
        self._passed.restart(self._raw.start)
        self._resampled.restart(0)
        self._last_state = self._state

    def _forward(self, signal: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The forward pass, and its last state. After a NaN, a channel's filter starts anew."""
        if self._sections is None or not signal.shape[1]:
            return signal, state
        state = np.where(np.isnan(state), self._steady * signal[:, :1], state)
        filtered, state = sosfilt(self._sections, signal, zi=state)
        for channel in np.flatnonzero(np.isnan(filtered[:, -1]) & ~np.isnan(signal[:, -1])):
            resumes = np.flatnonzero(np.isnan(signal[channel])).max(initial=-1) + 1
            steady = self._steady[:, 0] * signal[channel, resumes]
            filtered[channel, resumes:], state[:, channel] = sosfilt(
                self._sections, signal[channel, resumes:], zi=steady
            )
        return filtered, state

    def _backward(self, signal: np.ndarray) -> np.ndarray:
        last = signal[:, -1:] if self._keeps_offset else 0
        if not self._reach:
            return sosfilt(self._sections, (signal - last)[:, ::-1])[:, ::-1] + last
        spectrum = rfft((signal - last).astype(np.float32), 2 * len(self._response) - 2)
        return irfft(spectrum * self._response)[:, : self._samples] + last

    def _at_model_rate(self, first: int, future: np.ndarray) -> np.ndarray:
        """The window and the samples in which the backward pass settles, on the grid of the whole recording."""
        kept, (begin, stop) = self._resampled, self.span(first)
        if not (first < kept.end and np.isfinite(kept[first : kept.end].sum())):
            kept.restart(first)
        kept.start, origin = first, self.span(kept.end)[0] - self._reach
        # An offset would ripple through the resampler. What is not known of the past is taken to equal the opening.
        opening, known = self._passed[begin : begin + 1], max(origin, self._passed.start)
        signal = np.concatenate([np.repeat(opening, known - origin, axis=1), self._passed[known:stop], future], axis=1)
        past = signal[:, : max(0, begin - origin)]
        np.copyto(past, opening, where=np.isnan(past))
        offset = opening if self._keeps_offset else 0
        signal -= offset
        blocks, last = [], first + self._samples + self._settling
        for start in range(kept.end, last, BLOCK):
            place = self.span(start)[0] - self._reach - origin
            matrix = self._block(start * self._down % self._up)[: signal.shape[1] - place, : last - start]
            blocks.append(signal[:, place : place + len(matrix)] @ matrix + offset)
        whole = np.concatenate([kept[first : kept.end], *blocks], axis=1)
        settled = (stop - self._reach - 1) * self._up // self._down  # no forecast has a part in those before it
        kept.append(whole[:, kept.end - first : max(settled, kept.end) - first])
        return whole

    def _block_matrix(self, phase: int) -> np.ndarray:
        """Takes the source's samples to `BLOCK` of the model's, the first `phase` after the sample at `_reach`."""
        inputs = np.arange(2 * self._reach + 2 + (BLOCK - 1) * self._down // self._up)[:, None] - self._reach
        tap = phase + np.arange(BLOCK) * self._down - inputs * self._up + len(self._taps) // 2
        return np.where((tap >= 0) & (tap < len(self._taps)), self._taps.take(tap, mode="clip"), 0)


def _backward_response(sections: np.ndarray, samples: int, ratio: Fraction) -> np.ndarray:
    """The spectrum that does to `samples` at the model's rate what the backward pass would do at the source's.

    Its impulse response is cut to their length, so that a slow filter does not wrap around.
    """
    size, fine = 2 * next_fast_len(samples, real=True), 32 * samples
    response = sosfreqz(sections, np.linspace(0, np.pi, fine // 2 + 1) * float(ratio))[1].conj()
    impulse = irfft(response)
    return rfft(np.r_[impulse[: size // 2], impulse[-size // 2 :]]).astype(np.complex64)


def _sections(
    sfreq: float, band: tuple[float, float] | None, notch: tuple[float, ...], ratio: Fraction, source: str
) -> np.ndarray | None:
    if band and band[1] > (rate := sfreq * min(1, float(ratio) * 1.0001)) / 2:
        raise InputError(
            f"{source}: the model's band reaches {band[1]:g} Hz, but a rate of {rate:.4g} Hz holds nothing above "
            f"{rate / 2:.4g} Hz. Record at {2 * band[1]:g} Hz or more."
        )
    parts = notch_sections(sfreq, notch, source), band_sections(sfreq, band) if band else None
    sections = [part for part in parts if part is not None]
    return np.vstack(sections) if sections else None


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
