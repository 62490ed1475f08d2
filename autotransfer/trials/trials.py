"""Labelled windows of signal with their table, and what a model remembers of their form."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from autotransfer.errors import InputError
from autotransfer.trials.lazy import signal_digest, take_rows
from autotransfer.trials.sampling import evenly_spaced

if TYPE_CHECKING:
    import pandas as pd

PER_TRIAL = ("y", "subject", "session", "file", "onset", "amplitude")
# The columns of the table that are attributes of `Trials` too, beside the target.
OWN_COLUMNS = ("subject", "session", "file", "onset")
TARGET = "target"
# The channels' covariance is taken from this much of the data, and not stored for more channels.
COVARIANCE_TRIALS, COVARIANCE_SAMPLES, COVARIANCE_CHANNELS = 400, 512, 300


@dataclass(frozen=True)
class Signal:
    """The shape and rate of a trial, and the `band` in Hz outside which a decoder may use nothing.

    Models and searches from before bands were limits have none, and keep the features that they had.
    """

    channels: int
    samples: int
    sfreq: float
    band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "band", self.band and tuple(self.band))  # JSON gives a list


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


@dataclass(frozen=True, init=False)
class Trials:
    """Windows of signal of one size, with a table of what is known of each. `autotransfer.read` returns them.

    Attributes
    ----------
    X : array of shape (trials, channels, samples)
        The signals, as float32.
    y : array of shape (trials,) or (trials, outputs), or None
        Each trial's class, in the data's own names, or its continuous values.
    subject, session : array of shape (trials,), or None
        Each trial's person and session.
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
    columns : dict of arrays of shape (trials,)
        Whatever else the files say of each trial, such as ``site`` or ``age``. A missing number is NaN, and missing
        text is None or empty.
    task : {"classification", "regression"}
        Whether ``y`` holds classes or continuous values.
    outputs : tuple of str, or None
        The names of the continuous values.
    metadata : DataFrame
        The whole table, a row a trial: ``target``, ``subject``, ``session``, ``file``, ``onset`` and the `columns`.
        A table that is passed under this name adds to the `columns`.

    Examples
    --------
    >>> import numpy as np
    >>> from autotransfer import Trials
    >>> trials = Trials(np.zeros((4, 2, 100), np.float32), y=np.array([0, 1, 0, 1]), subject=np.array(list("aabb")))
    >>> len(trials), list(trials.metadata)
    (4, ['target', 'subject'])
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
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    task: str = "classification"
    outputs: tuple[str, ...] | None = None

    def __init__(
        self,
        X: np.ndarray,
        y: np.ndarray | None = None,
        subject: np.ndarray | None = None,
        session: np.ndarray | None = None,
        sfreq: float | None = None,
        ch_names: tuple[str, ...] | None = None,
        file: np.ndarray | None = None,
        onset: np.ndarray | None = None,
        recipe: dict[str, Any] | None = None,
        warnings: tuple[str, ...] = (),
        source: str = "the data",
        amplitude: np.ndarray | None = None,
        shared_signal: tuple[SharedSignal, ...] = (),
        columns: dict[str, np.ndarray] | None = None,
        task: str = "classification",
        outputs: tuple[str, ...] | None = None,
        metadata: "pd.DataFrame | None" = None,
    ) -> None:
        # Written out, as a dataclass cannot take `metadata` as an argument and also derive it.
        values = {name: value for name, value in locals().items() if name in self.__dataclass_fields__}
        values |= {"recipe": recipe or {}, "columns": dict(columns or {})}
        for name, column in ({} if metadata is None else metadata).items():
            if len(column) != len(X):
                raise InputError(f"The metadata have {len(column):,} rows, and there are {len(X):,} trials.")
            if name in OWN_COLUMNS and values[name] is None:
                values[name] = np.array(list(column))
            elif name not in (TARGET, *OWN_COLUMNS, *(outputs or ())):
                values["columns"][str(name)] = np.asarray(column)
        self.__dict__.update(values)

    def __len__(self) -> int:
        return len(self.X)

    @property
    def metadata(self) -> "pd.DataFrame":
        """The whole table, a row a trial. It is a copy: change `columns` instead."""
        import pandas as pd

        table: dict[str, np.ndarray] = {}
        if self.y is not None and self.y.ndim == 2 and self.y.shape[1] > 1:
            table = dict(zip(self.output_names, self.y.T, strict=True))
        elif self.y is not None:
            table = {TARGET: self.y.ravel()}
        return pd.DataFrame(table | self.described, index=range(len(self)))

    @property
    def described(self) -> dict[str, np.ndarray]:
        """Every column of the table but the target, by name."""
        own = {name: getattr(self, name) for name in OWN_COLUMNS if getattr(self, name) is not None}
        return own | {name: column for name, column in self.columns.items() if name not in own}

    @property
    def output_names(self) -> tuple[str, ...]:
        """`outputs`, or numbered names where the continuous values have none."""
        count = 1 if self.y is None or self.y.ndim == 1 else self.y.shape[1]
        return self.outputs or ((TARGET,) if count == 1 else tuple(str(number + 1) for number in range(count)))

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
        own = {name: getattr(self, name)[rows] for name in PER_TRIAL if getattr(self, name) is not None}
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, X=take_rows(self.X, rows), columns=columns, **own)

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
        digests = {"signals": signal_digest(self.X)}
        for name, values in parts.items():
            digests[name] = hashlib.sha256(json.dumps(None if values is None else values.tolist()).encode()).hexdigest()
        return {name: digest[:16] for name, digest in digests.items()}


def _covariance(X: np.ndarray) -> list[list[float]] | None:
    """The mean covariance of trials spread over X, each scaled to unit power so that no wild one sets it."""
    if not len(X) or X.shape[1] > COVARIANCE_CHANNELS:
        return None
    rows = evenly_spaced(len(X), COVARIANCE_TRIALS)
    total = np.zeros((X.shape[1], X.shape[1]))
    for row in rows:
        trial = X[row, :, :: -(-X.shape[2] // COVARIANCE_SAMPLES)].astype(np.float64)
        trial -= trial.mean(axis=1, keepdims=True)
        product = trial @ trial.T
        total += product / (product.diagonal().mean() or 1.0)
    return (total / len(rows)).round(6).tolist()
