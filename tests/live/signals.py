"""A small study whose windows have a known class, and the means to decode it."""

import numpy as np

from autotransfer import LiveDecoder

NAMES = ("C3", "Cz", "C4", "Pz")
RATE = 100
READING = {"events": "T1=left,T2=right", "window": (0.5, 1.5), "band": (5, 20), "resample": 50}
CUES = tuple((onset, "T2" if index % 2 else "T1") for index, onset in enumerate(range(1, 19, 3)))
SECONDS = 20


def performance(seed=99, sfreq=RATE):
    """In volts: noise and an offset, with a 10 Hz rhythm on C3 for 2 s after T1, and on C4 after T2."""
    rng = np.random.default_rng(seed)
    data = rng.normal(0, 1e-5, (4, SECONDS * sfreq)) * np.sqrt(sfreq / RATE) + rng.normal(0, 1e-3, (4, 1))
    rhythm = 2e-5 * np.sin(2 * np.pi * 10 * np.arange(2 * sfreq) / sfreq)
    for onset, cue in CUES:
        data[0 if cue == "T1" else 2, onset * sfreq : (onset + 2) * sfreq] += rhythm
    return data


def truth(onset):
    """The class of a window of 1 s, or None if it is not wholly inside a rhythm."""
    return next(({"T1": "left", "T2": "right"}[cue] for start, cue in CUES if 0 <= onset - start <= 1), None)


def assert_right(onsets_and_predictions, at_least):
    known = [(prediction, truth(onset)) for onset, prediction in onsets_and_predictions if truth(onset)]
    assert len(known) >= at_least
    assert [prediction for prediction, _ in known] == [label for _, label in known]


def decode(model, signal, sfreq=RATE, names=NAMES, chunk=37, **settings):
    """The decisions, and the messages."""
    messages = []
    decoder = LiveDecoder(model, sfreq, names, notify=messages.append, **{"step": 0.25} | settings)
    chunks = np.split(signal, range(chunk, signal.shape[1], chunk), axis=1)
    return [decision for piece in chunks for decision in decoder.feed(piece)], messages


def onsets(decisions):
    return [decision.onset for decision in decisions]


def shares(decisions):
    return np.array([list(decision.probabilities.values()) for decision in decisions])
