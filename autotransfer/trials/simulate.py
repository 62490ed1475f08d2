"""Multi-subject recordings with a known task and a realistic shift between people."""

from dataclasses import replace
from typing import Literal

import numpy as np

from autotransfer.trials.trials import Trials

TARGET_SHARE = 0.1
SITES = ("campus", "clinic", "hospital")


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


def studies() -> dict[str, tuple[Trials, Trials]]:
    """A small simulated study of each kind: the people to search on, and new people."""
    made = {
        "imagery": (_imagery(), 16),
        "patients": (_patients(), 40),
        "armband": (_armband(), 12),
        "speller": (_speller(), 8),
        "sleep": (_sleep(), 8),
        "angles": (_angles(), 12),
    }
    parted = {}
    for name, (trials, searched) in made.items():
        assert trials.subject is not None
        new = np.isin(trials.subject, np.unique(trials.subject)[searched:])
        parted[name] = trials.take(~new), trials.take(new)
    known, wearer = parted["armband"]
    return parted | {"armband": (known, replace(wearer, X=np.roll(wearer.X, 2, axis=1)))}


def armband_recording() -> Trials:
    """The windows of a new wearer who has the band on straight. They join up into one recording."""
    trials = _armband()
    assert trials.subject is not None
    return trials.take(trials.subject == trials.subject[-1])


def _imagery() -> Trials:
    trials = simulate(subjects=22, effect=0.8, shift=1.5)
    return replace(trials, columns={"age": np.repeat(np.random.default_rng(1).integers(19, 60, 22), 60)})


def _patients(people: int = 52, each: int = 16) -> Trials:
    """Patients have a weaker alpha rhythm. In the first 40, most were recorded at one site, with its own gains."""
    rng = np.random.default_rng(2)
    ill = np.arange(people) % 2
    usual = np.where(ill, "clinic", "campus")
    site = np.where((rng.random(people) < 0.45) & (np.arange(people) < 40), usual, rng.choice(SITES, people))
    gains = {name: np.exp(0.3 * rng.normal(size=(6, 1))) for name in SITES}
    signals = []
    for person in range(people):
        alpha = np.exp(0.25 * rng.normal() - 0.6 * ill[person]) * _noise(rng, (each, 6, 128), 128, peak=10)
        own = gains[site[person]] * np.exp(0.1 * rng.normal(size=(6, 1)))
        signals.append(1e-5 * own * (_noise(rng, (each, 6, 128), 128) + alpha))
    columns = {"site": site, "age": rng.integers(50, 80, people), "sex": rng.choice(["f", "m"], people)}
    label = np.repeat(np.where(ill, "patient", "control"), each)
    return _study(signals, label, 128, None, **{name: np.repeat(column, each) for name, column in columns.items()})


def _armband(people: int = 13) -> Trials:
    """Windows of 0.2 s from a ring of eight electrodes. Each gesture is strongest at its own side of the arm."""
    rng, ring = np.random.default_rng(3), np.arange(8) * np.pi / 4
    names = np.array(["rest", "fist", "flexion", "extension", "pinch"])
    side, width = np.array([0, 0.6, 1.9, 3.9, 5.0]), np.array([0, 0.5, 2.0, 1.5, 3.0])
    signals, labels = [], []
    for _ in range(people):
        blocks = np.column_stack([np.zeros(12, int), rng.permutation(np.arange(12) % 4 + 1)]).ravel()
        label = np.repeat(blocks, rng.integers(5, 18, len(blocks)))
        centre = side[label] + 0.25 * rng.normal(size=5)[label] + 0.15 * rng.normal(size=len(label))
        effort = np.where(label, 1.0, 0.1) * np.exp(0.6 * rng.normal(size=len(label)))
        size = 0.3 + effort[:, None] * np.exp(width[label, None] * (np.cos(ring - centre[:, None]) - 1))
        size *= np.exp(0.15 * rng.normal(size=8) + 0.1 * rng.normal(size=size.shape))
        signals.append(1e-4 * size[:, :, None] * rng.normal(size=(len(label), 8, 40)))
        labels.append(names[label])
    return _study(signals, np.concatenate(labels), 200, step=0.2)


def _speller(people: int = 10, letters: int = 6, repetitions: int = 6) -> Trials:
    """A 6 x 6 grid whose rows are the stimuli 1 to 6 and whose columns are 7 to 12."""
    rng, flashes = np.random.default_rng(4), 12 * repetitions
    stimulus = np.concatenate([rng.permutation(12) + 1 for _ in range(people * letters * repetitions)])
    wanted = np.repeat(rng.integers(1, 7, (people * letters, 2)) + np.array([0, 6]), flashes, axis=0)
    hit, time = (stimulus[:, None] == wanted).any(axis=1), np.arange(32) / 40
    signals = []
    for own in np.split(hit, people):
        wave = np.exp(0.2 * rng.normal()) * np.exp(-0.5 * ((time - 0.35 - 0.02 * rng.normal()) / 0.07) ** 2)
        scalp = np.array([0.4, 0.8, 1.0, 0.5])[:, None] * np.exp(0.2 * rng.normal(size=(4, 1)))
        signals.append(1e-5 * (_noise(rng, (len(own), 4, 32), 40) + 0.8 * own[:, None, None] * scalp * wave))
    letter = np.tile(np.repeat(np.arange(letters) + 1, flashes), people)
    trials = _study(signals, np.where(hit, "target", "nontarget"), 40, step=0.2, stimulus=stimulus, letter=letter)
    assert trials.onset is not None
    return replace(trials, onset=trials.onset + 3 * letter)


def _sleep(people: int = 10, epochs: int = 300) -> Trials:
    """Two seconds of each 30 s epoch. A stage lasts a while, and has its own mix of rhythms."""
    rng, names = np.random.default_rng(5), np.array(["W", "N1", "N2", "N3", "REM"])
    moves = np.array([[0, 8, 2, 0, 0], [2, 0, 6, 0, 2], [1, 1, 0, 5, 3], [1, 1, 8, 0, 0], [3, 3, 4, 0, 0]]) / 10
    stays = np.array([0.88, 0.75, 0.92, 0.92, 0.94])
    rhythms = np.array(
        [[0.5, 0.5, 1.2, 0.4], [0.6, 0.9, 0.7, 0.4], [1, 0.8, 0.5, 0.9], [2, 0.8, 0.4, 0.5], [0.5, 1.2, 0.4, 0.3]]
    )
    signals, stages = [], []
    for _ in range(people):
        stage = [0]
        while len(stage) < epochs:
            stage.append(stage[-1] if rng.random() < stays[stage[-1]] else int(rng.choice(5, p=moves[stage[-1]])))
        size = rhythms[stage] * np.exp(0.1 * rng.normal(size=4) + 0.2 * rng.normal(size=(epochs, 4)))
        waves = [_noise(rng, (epochs, 2, 100), 50, peak) for peak in (1.5, 6, 10, 14)]
        signals.append(2e-5 * np.einsum("tr,rtcs->tcs", size, waves))
        stages.append(names[stage])
    return _study(signals, np.concatenate(stages), 50, step=30)


def _angles(people: int = 15, windows: int = 150) -> Trials:
    """Two muscles bend a joint and two stretch it."""
    rng, signals, angles = np.random.default_rng(6), [], []
    for _ in range(people):
        bend = 1 / (1 + np.exp(-1.5 * _noise(rng, (windows,), 50, peak=1.5)))
        size = 0.2 + np.column_stack([bend, bend**2, 1 - bend, (1 - bend) ** 2])
        size *= np.exp(0.2 * rng.normal(size=4) + 0.15 * rng.normal(size=size.shape))
        signals.append(1e-4 * size[:, :, None] * rng.normal(size=(windows, 4, 40)))
        angles.append((90 * bend).round(2))
    return replace(_study(signals, np.concatenate(angles), 200, step=0.2), task="regression")


def _noise(rng: np.random.Generator, shape: tuple[int, ...], sfreq: float, peak: float | None = None) -> np.ndarray:
    """Noise of unit variance: 1/f, or a rhythm around `peak` Hz."""
    frequency = np.fft.rfftfreq(shape[-1], 1 / sfreq)
    amplitude = (1 + frequency) ** -0.6 if peak is None else 1 / (1 + ((frequency - peak) / 1.5) ** 2)
    return np.fft.irfft(np.fft.rfft(rng.normal(size=shape)) * amplitude / np.sqrt(np.mean(amplitude**2)), shape[-1])


def _study(
    signals: list[np.ndarray], y: np.ndarray, sfreq: float, step: float | None = None, **columns: np.ndarray
) -> Trials:
    """`signals` has each person's trials, which begin every `step` seconds."""
    return Trials(
        X=np.concatenate(signals).astype(np.float32),
        y=y,
        subject=np.repeat([f"S{k + 1:02d}" for k in range(len(signals))], [len(own) for own in signals]),
        sfreq=float(sfreq),
        ch_names=tuple(f"E{k + 1}" for k in range(signals[0].shape[1])),
        onset=np.concatenate([step * np.arange(len(own), dtype=float) for own in signals]) if step else None,
        source="the simulated data",
        columns=columns,
    )
