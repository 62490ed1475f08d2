"""Multi-subject recordings with a known task and a realistic shift between people."""

from typing import Literal

import numpy as np

from autotransfer.data.trials import Trials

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
    """`trials` trials of each subject: cortical sources with 1/f noise, mixed onto the channels.

    rhythm: the class says which source's alpha rhythm weakens, as in motor imagery. Phases are random.
    evoked: one trial in ten holds a wave locked to the stimulus, as in a P300 speller.

    People differ, by `shift`, in how sources reach the channels, electrode gains, spectral slope, alpha frequency,
    latency and how strongly they respond. `effect` scales the difference between the classes.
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
