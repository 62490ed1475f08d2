"""Labelled windows of signal, and what a model remembers of their form."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

PER_TRIAL = ("y", "subject", "session", "file", "onset", "amplitude")
# The channels' covariance is taken from this much of the data, and not stored for more channels.
COVARIANCE_TRIALS, COVARIANCE_SAMPLES, COVARIANCE_CHANNELS = 400, 512, 300


@dataclass(frozen=True)
class Layout:
    """The form of the trials that a model was trained on, and so of those it accepts. Stored as JSON."""

    channels: int
    samples: int
    sfreq: float | None = None
    ch_names: tuple[str, ...] | None = None
    recipe: dict[str, Any] = field(default_factory=dict)
    amplitude: float | None = None
    """That of the median training trial, by which data in other units is recognised."""
    covariance: list[list[float]] | None = field(default=None, repr=False)
    """How the channels vary together in the training trials, from which missing ones are filled."""


class SharedSignal(NamedTuple):
    """Two recordings that hold the same signal for `seconds`."""

    files: tuple[str, str]
    subjects: tuple[str | None, str | None]
    seconds: float


@dataclass(frozen=True)
class Trials:
    """Windows of signal of one size, with their classes and whose they are. `autotransfer.read` returns them.

    Attributes
    ----------
    X : array of shape (trials, channels, samples)
        The signals, as float32.
    y, subject, session : array of shape (trials,), or None
        Each trial's class, person and session, in the data's own names.
    sfreq : float or None
        The sampling rate in Hz.
    ch_names : tuple of str, or None
        The channels' names.
    file : array of shape (trials,), or None
        The file that each trial came from.
    onset : array of shape (trials,), or None
        For trials cut from recordings, the seconds from the recording's first sample to the trial's.
    recipe : dict
        How the files were made into these trials, so that a model can prepare new ones in the same way.
    warnings : tuple of str
        What was dropped, changed or assumed.
    source : str
        What messages call these trials.
    amplitude : array of shape (trials,), or None
        Each trial's size as it was read, which alignment leaves as it is.
    shared_signal : tuple
        The pairs of recordings of which one repeats a stretch of the other.

    Examples
    --------
    >>> import numpy as np
    >>> from autotransfer import Trials
    >>> trials = Trials(np.zeros((4, 2, 100), np.float32), y=np.array([0, 1, 0, 1]), subject=np.array(list("aabb")))
    >>> len(trials)
    4
    """

    X: np.ndarray
    y: np.ndarray | None = None
    subject: np.ndarray | None = None
    session: np.ndarray | None = None
    sfreq: float | None = None
    ch_names: tuple[str, ...] | None = None
    file: np.ndarray | None = None
    onset: np.ndarray | None = None
    recipe: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    source: str = "the data"
    amplitude: np.ndarray | None = None
    shared_signal: tuple[SharedSignal, ...] = ()

    def __len__(self) -> int:
        return len(self.X)

    @property
    def layout(self) -> Layout:
        """The form of these trials, as a model remembers it."""
        amplitude = None if self.amplitude is None else float(np.median(self.amplitude))
        _, channels, samples = self.X.shape
        return Layout(channels, samples, self.sfreq, self.ch_names, self.recipe, amplitude, _covariance(self.X))

    def take(self, rows: np.ndarray | slice) -> Self:
        """The trials that `rows` selects, by index or by mask.

        Parameters
        ----------
        rows : array of int or bool, or slice
            The trials to keep.

        Returns
        -------
        Trials
            Those trials, with their labels, subjects and so on.

        Examples
        --------
        >>> trials.take(trials.subject == "a").y.tolist()
        [0, 1]
        """
        columns = {name: getattr(self, name)[rows] for name in PER_TRIAL if getattr(self, name) is not None}
        return replace(self, X=self.X[rows], **columns)

    def fingerprints(self) -> dict[str, str]:
        """A digest of each part, so that a difference between two data sets can be named.

        Returns
        -------
        dict
            Short digests under the keys ``signals``, ``labels``, ``subjects`` and ``sessions``.

        Examples
        --------
        >>> first, last = trials.take([0, 1]).fingerprints(), trials.take([2, 3]).fingerprints()
        >>> [part for part in first if first[part] != last[part]]
        ['subjects']
        """
        parts = {"labels": self.y, "subjects": self.subject, "sessions": self.session}
        digests = {"signals": hashlib.sha256(np.ascontiguousarray(self.X).data)}
        for name, values in parts.items():
            digests[name] = hashlib.sha256(json.dumps(None if values is None else values.tolist()).encode())
        return {name: digest.hexdigest()[:16] for name, digest in digests.items()}


def _covariance(X: np.ndarray) -> list[list[float]] | None:
    """The mean covariance of trials spread over X, each scaled to unit power so that no wild one sets it."""
    if not len(X) or X.shape[1] > COVARIANCE_CHANNELS:
        return None
    rows = np.linspace(0, len(X) - 1, min(len(X), COVARIANCE_TRIALS)).astype(int)
    total = np.zeros((X.shape[1], X.shape[1]))
    for row in rows:
        trial = X[row, :, :: -(-X.shape[2] // COVARIANCE_SAMPLES)].astype(np.float64)
        trial -= trial.mean(axis=1, keepdims=True)
        product = trial @ trial.T
        total += product / (product.diagonal().mean() or 1.0)
    return (total / len(rows)).round(6).tolist()
