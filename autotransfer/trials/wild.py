"""Wild trials: those so far above the rest that no brain or muscle can have made them."""

import numpy as np

from autotransfer.trials.lazy import pieces
from autotransfer.trials.trials import Trials
from autotransfer.wording import Notes

# In power, so 100 and 1000 times in amplitude. The second catches them where more than a tenth are wild.
ABOVE_NINE_IN_TEN, ABOVE_MEDIAN = 1e4, 1e6


def trial_power(X: np.ndarray) -> np.ndarray:
    """Each trial's variance over time, averaged over channels."""
    return np.concatenate([piece.var(axis=-1, dtype=np.float64).mean(axis=1) for piece in pieces(X)])


def is_wild(power: np.ndarray, usual: np.ndarray | None = None) -> np.ndarray:
    """Which of the trials with this `power` are wild, beside the powers `usual`, which are by default their own."""
    usual = power if usual is None else usual
    if not (usual > 0).any():
        return np.zeros(len(power), bool)
    median, high = np.quantile(usual[usual > 0], [0.5, 0.9], method="lower")
    return power > min(ABOVE_NINE_IN_TEN * high, ABOVE_MEDIAN * median)


def wild_warning(trials: Trials, wild: np.ndarray, *, dropped: bool = False) -> tuple[str, ...]:
    """The sentence that counts the `wild` trials by file or subject, if there are any."""
    places = trials.file if trials.file is not None else trials.subject
    prefix = "subject " if trials.file is None and places is not None else ""
    notes = Notes()
    text = "Dropped {trials} for being wild" if dropped else "Found {trials} with wild values"
    text += ", 100 or more times the size of the others"
    if not dropped:
        text += "; --drop-wild leaves them out"
    for row in np.flatnonzero(wild):
        notes.count(text, trials.source if places is None else f"{prefix}{places[row]}", 1)
    return notes.sentences()
