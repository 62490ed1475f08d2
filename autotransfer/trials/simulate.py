"""Multi-subject recordings with a known task and a realistic shift between people."""

from typing import Literal

import numpy as np

from autotransfer.trials.trials import Trials

TARGET_SHARE = 0.1


def simulate(
    task: Literal["rhythm", "evoked"] = "rhythm",
    *,
    subjects: int = 12,
    trials: int = 60,
    channels: int = 8,
    samples: int = 128,
    sfreq: float = 128.0,
    classes: int = 2,
    effect: float = 1.0,
    shift: float = 1.0,
    seed: int = 0,
) -> Trials:
    """Simulate several people's trials, to try things on: sources with 1/f noise, mixed onto the channels.

    People differ in how the sources reach the channels, in electrode gains, spectral slope, alpha frequency and
    latency, and in how strongly they respond.

    Parameters
    ----------
    task : {"rhythm", "evoked"}, default="rhythm"
        With ``"rhythm"`` the class says which source's alpha rhythm weakens, as in motor imagery. With ``"evoked"`` one
        trial in ten holds a wave that is locked to the stimulus, as in a P300 speller.
    subjects : int, default=12
        How many people. They are named ``S01``, ``S02`` and so on.
    trials : int, default=60
        How many trials each has.
    channels : int, default=8
        How many channels.
    samples : int, default=128
        The length of a trial.
    sfreq : float, default=128.0
        The sampling rate in Hz.
    classes : int, default=2
        How many classes ``"rhythm"`` has. Two are named ``left`` and ``right``.
    effect : float, default=1.0
        Scales the difference between the classes.
    shift : float, default=1.0
        Scales the differences between people.
    seed : int, default=0
        Each seed is another study, whose sources mix in their own way. So take new people from the same call.

    Returns
    -------
    Trials
        Each person's trials in turn, in volts.

    Examples
    --------
    >>> from autotransfer import simulate
    >>> trials = simulate(subjects=3)
    >>> trials.X.shape, sorted(set(trials.y.tolist()))
    ((180, 8, 128), ['left', 'right'])
    """
    rng = np.random.default_rng(seed)
    sources = max(channels, classes)
    frequency, time = np.fft.rfftfreq(samples, 1 / sfreq), np.arange(samples) / sfreq
    common_mixing = np.eye(channels, sources) + 0.7 * rng.normal(size=(channels, sources)) / np.sqrt(sources)

    def noise(amplitude: np.ndarray) -> np.ndarray:
        white = np.fft.rfft(rng.normal(size=(trials, sources, samples)))
        return np.fft.irfft(white * amplitude / np.sqrt(np.mean(amplitude**2)), samples)

    signals, labels = [], []
    for _ in range(subjects):
        response = effect * np.exp(0.25 * shift * rng.normal())
        background = noise((1 + frequency) ** -(0.6 + 0.12 * shift * rng.normal()))
        alpha = noise(1 / (1 + ((frequency - 10 - 0.8 * shift * rng.normal()) / 1.5) ** 2))
        if task == "rhythm":
            label = rng.permutation(np.arange(trials) % classes)
            alpha[np.arange(trials), label] *= np.exp(-response)
        else:
            label = rng.permutation(np.arange(trials) < max(1, round(TARGET_SHARE * trials))).astype(int)
            latency = time[-1] * (0.6 + 0.04 * shift * rng.normal() + 0.02 * rng.normal(size=(trials, 1)))
            wave = np.exp(-0.5 * ((time - latency) / (0.1 * time[-1])) ** 2)
            background[:, :2] += 1.2 * response * (label[:, None] * wave)[:, None]
        mixing = common_mixing + 0.3 * shift * rng.normal(size=common_mixing.shape) / np.sqrt(sources)
        gains = np.exp(shift * (0.15 * rng.normal() + 0.15 * rng.normal(size=(channels, 1))))
        sensors = gains * mixing @ (background + alpha) + 0.2 * rng.normal(size=(trials, channels, samples))
        signals.append((1e-5 * sensors).astype(np.float32))
        labels.append(label)

    if task == "evoked":
        names = ["nontarget", "target"]
    else:
        names = ["left", "right"] if classes == 2 else [f"class{k + 1}" for k in range(classes)]
    return Trials(
        X=np.concatenate(signals),
        y=np.array(names)[np.concatenate(labels)],
        subject=np.repeat([f"S{k + 1:02d}" for k in range(subjects)], trials),
        sfreq=sfreq,
        ch_names=tuple(f"E{k + 1}" for k in range(channels)),
        source="the simulated data",
    )
