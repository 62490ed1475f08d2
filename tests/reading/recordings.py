"""Small recordings for tests, in which a trial's true content is known."""

import mne
import numpy as np

NAMES = ("C3", "Cz", "C4", "FC5")
RATE = 100
CUES = ((2, "T1"), (5, "T2"), (8, "T1"), (11, "T2"))
CUT = {"events": "T1=left,T2=right", "window": (0, 1)}


def signal(seed, channels=4, samples=15 * RATE):
    return np.random.default_rng(seed).normal(0, 1e-5, (channels, samples))


def raw(seed=0, names=NAMES, kinds="eeg", cues=CUES, sfreq=RATE, first_samp=0, data=None):
    """`cues` are (onset, name) or (onset, name, duration), in seconds from the first sample."""
    data = signal(seed, len(names), 15 * sfreq) if data is None else data
    made = mne.io.RawArray(data, mne.create_info(list(names), sfreq, kinds), first_samp, verbose="error")
    if cues:
        onsets, texts, durations = zip(*((*cue, 0)[:3] for cue in cues), strict=True)
        made.set_annotations(mne.Annotations(onsets, durations, texts))
    return made


def save(recording, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".fif":
        recording.save(path, overwrite=True, verbose="error")
    else:
        recording.export(path, overwrite=True, verbose="error")
    return path


def study(folder, last=None):
    """Subjects a, b and c in a subfolder each. `last` replaces c's recording."""
    for seed, subject in enumerate("abc"):
        save(last if subject == "c" and last else raw(seed), folder / subject / "run_raw.fif")
    return folder


def expected(seed, onsets=(2, 5, 8, 11)):
    return np.stack([signal(seed)[:, onset * RATE : (onset + 1) * RATE] for onset in onsets])


def assert_signals(found, wanted, volts=1e-9):
    np.testing.assert_allclose(found, wanted, atol=volts, rtol=0)


def warned(trials, *words):
    return any(all(word in warning for word in words) for warning in trials.warnings)


def epochs(seed=0, **settings):
    recording = raw(seed, **settings)
    events, codes = mne.events_from_annotations(recording, verbose="error")
    return mne.Epochs(recording, events, codes, -0.5, 1.5, baseline=None, verbose="error")


def arrays(subjects=3, trials=12, channels=4, samples=50, seed=0):
    count = subjects * trials
    return {
        "X": np.random.default_rng(seed).normal(size=(count, channels, samples)).astype(np.float32),
        "y": np.resize(["left", "right"], count),
        "subject": np.repeat([f"s{index}" for index in range(subjects)], trials),
    }
