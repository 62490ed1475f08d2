"""The Python face of `autotransfer live`: chunks of samples in, decisions out."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from autotransfer.errors import InputError, nearest
from autotransfer.live.decisions import Decider, Decision, Rules, check_usable, with_stimuli
from autotransfer.live.scale import volts
from autotransfer.live.stream import Description, Gap, Marker, Piece
from autotransfer.models.model import Model
from autotransfer.reading.settings import ReadingOptions, for_model


class LiveDecoder:
    """Decode a signal as it arrives.

    No decision uses a sample after its window's end, and the size of the chunks changes nothing.

    Parameters
    ----------
    model : Model
        What `load` returned, or a personal model. It is left unchanged.
    sfreq : float
        The signal's sampling rate in Hz. It is resampled to the model's.
    ch_names : sequence of str, optional
        The signal's channels, which are matched to the model's by name. By default the model's, in its order.
    unit : str, optional
        The signal's unit, such as ``"uV"``. Without it, the signal's size tells volts from microvolts.
    step : float, optional
        The seconds between decisions. By default the model's own step, or else the length of its window.
    on_events : bool, default=False
        Decide once for each event given to `mark`, not at every step.
    smooth : int, default=1
        Average the probabilities or values of this many windows.
    min_confidence : float, default=0
        Predict None where the likeliest class has a lower probability.
    dwell : float, default=0
        Change the prediction only once another class has led for this many seconds.
    rest : class, optional
        Predict this class, not None, when unsure.
    false_activations : float, optional
        Take the ``smooth``, ``min_confidence``, ``dwell`` and ``rest`` with which the search measured at most this
        many false activations a minute.
    context : {"past"}, optional
        Let the earlier windows inform each decision, as the search learnt that they do.
    choose : bool, default=False
        Add flashes up to a `Decision.choice`. Each is an event given to `mark`.
    error_rate : float, optional
        With ``choose``, end a selection once its choice would be wrong at most this often.
    adapt : {"online"}, optional
        Learn the person from the windows as they pass, without labels.
    notify : callable, optional
        Takes each message about the signal. By default they are raised as warnings.
    **reading
        ``band``, ``window``, ``events``, ``channels``, ``missing_channels``, ``keep_units``, ``scale``, ``reference``,
        ``notch``, ``baseline`` or ``reject``, as for `read`. The model repeats its own.

    Attributes
    ----------
    model : Model
        The model in use. With ``adapt``, its ``save`` keeps what has been learnt.

    Examples
    --------
    >>> import numpy as np
    >>> from autotransfer import CensoredClassifier, LiveDecoder
    >>> rng = np.random.default_rng(0)
    >>> y, subject = np.tile(["rest", "grip"], 80), np.repeat(range(4), 40)
    >>> X = rng.normal(size=(160, 4, 64)) * np.where(y == "grip", 3, 1)[:, None, None]
    >>> model = CensoredClassifier("band_power", epochs=20, sfreq=64).fit(X, y, groups=subject).model_
    >>> decoder = LiveDecoder(model, sfreq=64, step=1, notify=lambda message: None)
    >>> signal = rng.normal(size=(4, 192)) * np.repeat([1, 3, 1], 64)
    >>> for chunk in np.split(signal, 12, axis=1):
    ...     for decision in decoder.feed(chunk):
    ...         print(decision.onset, decision.prediction)
    0.0 rest
    1.0 grip
    2.0 rest
    """

    READING: tuple[str, ...] = ("band", "window", "events", "channels", "missing_channels", "keep_units")
    READING += ("scale", "reference", "notch", "baseline", "reject")

    def __init__(
        self,
        model: Model,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        *,
        unit: str | None = None,
        step: float | None = None,
        on_events: bool = False,
        smooth: int = 1,
        min_confidence: float = 0,
        dwell: float = 0,
        rest: Any = None,
        false_activations: float | None = None,
        context: str | None = None,
        choose: bool = False,
        error_rate: float | None = None,
        adapt: str | None = None,
        notify: Callable[[str], None] | None = None,
        **reading: Any,
    ) -> None:
        if unknown := sorted(set(reading) - set(self.READING)):
            raise InputError(f"LiveDecoder takes no '{unknown[0]}'. {nearest(unknown[0], self.READING)}")
        if unit is not None and volts(unit) is None:
            raise InputError(f"The unit '{unit}' is none of V, mV, uV and nV. For another one, leave it out.")
        given = ReadingOptions.parse(reading | {"step": step})
        rules = Rules.parse(
            {"on_events": on_events or choose, "smooth": smooth, "min_confidence": min_confidence, "adapt": adapt}
            | {"dwell": dwell, "rest": rest, "false_activations": false_activations, "context": context}
            | {"choose": choose, "error_rate": error_rate}
        )
        check_usable(model, given, rules)
        names = None if ch_names is None else tuple(map(str, ch_names))
        count = model.layout.channels if names is None else len(names)
        units = (unit,) * count if unit else None
        self._stream = Description("The signal", sfreq, count, names or model.layout.ch_names, units)
        self._on_events = rules.on_events
        settled = with_stimuli(for_model(model.layout, given), model, rules)
        self._decider = Decider(model, self._stream, settled, rules, notify or _warn)
        self.model = self._decider.model

    def feed(self, chunk: Any) -> list[Decision]:
        """Take the next samples.

        Parameters
        ----------
        chunk : array of shape (channels, samples)
            Any number of samples. A window that holds a NaN gives no decision.

        Returns
        -------
        list of Decision
            One for each window that these samples complete, oldest first.

        Examples
        --------
        >>> decoder = LiveDecoder(model, sfreq=64, step=0.5, notify=lambda message: None)
        >>> [decision.onset for decision in decoder.feed(signal)]
        [0.0, 0.5, 1.0, 1.5, 2.0]
        """
        samples = np.asarray(chunk)
        if samples.dtype.kind not in "fiu" or samples.ndim != 2 or len(samples) != self._stream.channels:
            raise InputError(
                f"A chunk must hold numbers in the shape ({self._stream.channels} channels, samples). This one holds "
                f"{samples.dtype} in the shape {samples.shape}."
            )
        self._push(samples[self._decider.windows.picks].astype(np.float64))
        return [decision for _, decision in self._decider.due()]

    def mark(self, event: str | int, onset: float, item: str | int | None = None) -> None:
        """Ask for a decision on an event. `feed` returns it once the event's window is complete.

        Parameters
        ----------
        event : str or int
            Its name. Only the model's own events count, or those of the ``events`` that was given.
        onset : float
            Its seconds from the first sample. It may be given ahead, or up to five seconds after its window's end.
        item : str or int, optional
            With ``choose``, the stimulus that was shown, if the event's name is not that.

        Examples
        --------
        >>> decoder = LiveDecoder(model, sfreq=64, on_events=True, notify=lambda message: None)
        >>> decoder.mark("cue", 1.0)
        >>> [(decision.event, decision.prediction) for decision in decoder.feed(signal)]
        [('cue', 'grip')]
        """
        if not self._on_events:
            raise InputError("This decoder decides at every step. Pass on_events=True for one that takes events.")
        self._push(Marker(str(event), float(onset), None if item is None else str(item)))

    def skip(self, samples: int) -> None:
        """Say that samples were lost before the next chunk, so that no window spans the gap.

        Parameters
        ----------
        samples : int
            How many, or 0 if that is not known. Later onsets count them.

        Examples
        --------
        >>> decoder = LiveDecoder(model, sfreq=64, step=1, notify=lambda message: None)
        >>> before = decoder.feed(signal[:, :64])
        >>> decoder.skip(64)
        >>> [decision.onset for decision in before + decoder.feed(signal[:, 128:])]
        [0.0, 2.0]
        """
        if not isinstance(samples, int | np.integer) or samples < 0:
            raise InputError(f"The number of lost samples must be a whole number from 0 up, and is {samples!r}.")
        self._push(Gap(int(samples), "samples were lost"))

    def _push(self, piece: Piece) -> None:
        self._decider.windows.tidy()  # at the end of the last `feed`, this would have held back its decisions
        self._decider.windows.push(piece)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
