"""What a reader hands over: a continuous recording with its events, or trials that are already cut."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from autotransfer.errors import InputError
from autotransfer.trials.trials import Trials
from autotransfer.trials.units import channel_sizes

REJECTED = "being marked as rejected in the file"


@dataclass(frozen=True)
class Event:
    """Something that happened during a recording.

    Attributes
    ----------
    onset : float
        Seconds from the recording's first sample.
    duration : float
        In seconds; 0 if it has none.
    names : tuple of str
        Its name, then others that it answers to, such as its code. One name may be given by itself.
    is_state : bool
        A state is a label that holds for the whole duration and is cut into windows. A cue starts one trial.
    dropped_for : str
        Why it gives no trial, if it does not. It ends the sentence "Dropped 3 trials for".
    columns : dict
        What else is known of it, such as its stimulus. These become columns of the trials' table.

    Examples
    --------
    >>> from autotransfer import Event
    >>> Event(2.5, 0, "left").names
    ('left',)
    """

    onset: float
    duration: float
    names: tuple[str, ...]
    is_state: bool = False
    dropped_for: str = ""
    columns: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.names, tuple):
            names = self.names if isinstance(self.names, list) else [self.names]
            object.__setattr__(self, "names", tuple(map(str, names)))


@dataclass(frozen=True)
class Recording:
    """Evenly sampled signals and their events. `Recording.of` makes one from an array.

    Attributes
    ----------
    sfreq : float
        The sampling rate in Hz.
    samples : int
        How many samples each channel has.
    ch_names : tuple of str
        The channels' names.
    kinds : tuple of str
        MNE's type of each channel. ``"misc"`` counts as a signal where no channel has a signal's type.
    load : callable
        Takes a list of channel indices and returns a new float array of shape (channels, samples).
    events : list of list of Event
        One list a source of events. Where two sources know a name, the earlier counts.
    bad_spans : list of (float, float)
        The seconds that no trial may overlap. A span of no length is a break.
    bad_channels : tuple of str
        The channels that are marked bad.
    subject, session, task : str or None
        Whose it is and what was done, if the file says.
    warnings : tuple of str
        What had to be assumed, as sentences without a full stop.
    event_sources : tuple of str
        What messages call each list of `events`.
    declared : tuple of str
        The channels whose type the file itself states. Their names do not make them anything else.
    columns : dict
        Columns of the trials' table: one value for the recording, or an array with one a sample.
    series : dict of arrays of shape (samples,)
        Further values that become a target or a column when they are asked for. ``"y"`` is the file's own target.

    Examples
    --------
    >>> import numpy as np
    >>> from autotransfer import Event, Recording
    >>> signal = np.zeros((2, 500))
    >>> recording = Recording(250.0, 500, ("C3", "C4"), ("eeg", "eeg"), load=lambda picks: signal[picks])
    >>> recording.samples / recording.sfreq
    2.0
    """

    sfreq: float
    samples: int
    ch_names: tuple[str, ...]
    kinds: tuple[str, ...]
    load: Callable[[list[int]], np.ndarray]
    events: list[list[Event]] = field(default_factory=list)
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    bad_channels: tuple[str, ...] = ()
    subject: str | None = None
    session: str | None = None
    warnings: tuple[str, ...] = ()
    task: str | None = None
    event_sources: tuple[str, ...] = ()
    declared: tuple[str, ...] = ()
    columns: Mapping[str, Any] = field(default_factory=dict)
    series: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        signal: np.ndarray,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        events: Sequence[Event] = (),
        **fields: Any,
    ) -> Self:
        """Make a recording of signals that are in memory.

        Parameters
        ----------
        signal : array of shape (channels, samples)
            The signals.
        sfreq : float
            Their sampling rate in Hz.
        ch_names : sequence of str, optional
            By default ``channel1``, ``channel2`` and so on.
        events : sequence of Event, optional
            Its events.
        **fields
            Any other attribute, such as ``subject``.

        Returns
        -------
        Recording
            The recording.

        Examples
        --------
        >>> recording = Recording.of(np.zeros((2, 500)), 250, ["C3", "C4"], [Event(0.5, 0, "left")], subject="anna")
        >>> recording.samples, recording.load([1]).shape
        (500, (1, 500))
        """
        names = tuple((f"channel{index + 1}" for index in range(len(signal))) if ch_names is None else ch_names)
        if signal.ndim != 2 or len(names) != len(signal) or not 0 < sfreq < np.inf:
            raise InputError(
                f"A recording needs channels × samples, a name a channel and a positive rate. It was given the shape "
                f"{signal.shape}, {len(names)} names and {sfreq} Hz."
            )
        fields = {"kinds": ("misc",) * len(names), "events": [list(events)]} | fields
        return cls(float(sfreq), signal.shape[1], names, load=lambda picks: signal[picks].astype(np.float64), **fields)


@dataclass(frozen=True)
class Block:
    """Trials as a file or a caller gave them. The other fields are known only for epochs, not for bare arrays."""

    trials: Trials
    start: float | None = None
    """Seconds from a trial's event to its first sample."""
    kinds: tuple[str, ...] | None = None
    bad_channels: tuple[str, ...] = ()
    codes: dict[str, int] = field(default_factory=dict)
    passband: tuple[float, float] = (0, np.inf)
    dropped_for: Sequence[str] = ()
    """For each trial, why it is unfit for training; empty where it is fit."""
    declared: tuple[str, ...] = ()
    """The channels whose type the file itself states."""
    offered: tuple[str, ...] = ()
    """The arrays that were not read, and that --target can name."""


@dataclass(frozen=True)
class Landmarks:
    """Short pieces of a recording's signal, by which a copy of it is recognised."""

    starts: np.ndarray
    shapes: np.ndarray
    samples: int
    """The length of the whole recording."""
    sfreq: float


@dataclass(frozen=True)
class Part:
    """One file's trials, preprocessed and waiting to be joined with the others."""

    trials: Trials
    unusable: frozenset[int] = frozenset()
    """The channels that are flat or marked bad."""
    landmarks: Landmarks | None = None
    start: float | None = None
    """For epochs that are used whole, the seconds from the event to the first sample."""
    origin: dict[str, Any] = field(default_factory=dict)
    """The file's own rate, format, reference and channels, which preparation erases."""
    naming: frozenset[str] = frozenset()
    """The columns that name events, and so may be the class again."""
    entry: str = ""
    """Its file's name among DATA's files."""
    samples: int = 0
    sizes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """In an outline: the trials' length, and each channel's usual standard deviation."""

    def outline(self) -> Self:
        """The part without its signal: all that is needed to agree with other files on a form."""
        if self.samples:
            return self
        X = self.trials.X
        trials = replace(self.trials, X=np.empty((len(X), 0, 0), np.float32))
        return replace(self, trials=trials, samples=X.shape[2], sizes=channel_sizes(X))
