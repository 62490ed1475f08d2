"""Read DATA into trials, or into continuous recordings."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from typing import Any

from autotransfer.errors import InputError
from autotransfer.reading.flags import escape_known
from autotransfer.reading.loader import Loader, Progress
from autotransfer.reading.preparation.checks import IncompleteError, check_for_training
from autotransfer.reading.recording import Block, Recording
from autotransfer.reading.settings import OptionError
from autotransfer.reading.sources.dataset_files import resolve
from autotransfer.reading.stores import is_store, read_store
from autotransfer.trials.trials import Layout, Trials

NAME_LISTS = ("events", "channels")


def read_trials(
    source: str | PathLike[str],
    options: Mapping[str, Any] | None = None,
    *,
    layout: Layout | None = None,
    progress: Progress | None = None,
    holdout: Collection[str] = (),
) -> Trials:
    """Read `source` into trials. `options` are the fields of `ReadingOptions`, and override a dataset file's.

    With a model's `layout`, the data is prepared as the model's was, and needs no labels or subjects.
    Subjects in `holdout` are read like the others, but have no say in the choice of channels, window or unit.
    """
    if is_store(source):
        return read_store(source, options or {}, layout)
    with _explained(source):
        found = resolve(source)
        given = found.options | dict(options or {})
        try:
            return Loader(str(source), found.path, given, layout, progress).trials(holdout)
        except OptionError:
            # A name with a comma comes apart in a flag, and only the data can say where it belongs together.
            lists = {key: text for key in NAME_LISTS if isinstance(text := given.get(key), str) and "," in text}
            if not lists:
                raise
            rest = {key: value for key, value in given.items() if key not in lists}
            names = Loader(str(source), found.path, rest, layout, progress).names()
            repaired = {key: escape_known(text, names) for key, text in lists.items()}
            if repaired == lists:
                raise
        return Loader(str(source), found.path, given | repaired, layout, progress).trials(holdout)


def read(
    source: str | PathLike[str],
    *,
    events: str | Mapping[Any, str] | Sequence[str | int] | None = None,
    window: tuple[float, float] | None = None,
    step: float | None = None,
    band: tuple[float, float] | None = None,
    resample: float | None = None,
    channels: str | Sequence[str] | None = None,
    drop_channels: str | Sequence[str] | None = None,
    common_channels: bool | None = None,
    missing_channels: str | None = None,
    pattern: str | None = None,
    sfreq: float | None = None,
    label_column: str | None = None,
    time_unit: str | None = None,
    signal: str | None = None,
    axes: str | Sequence[str] | None = None,
    keep_units: bool | None = None,
    drop_wild: bool | None = None,
    sliding: bool | None = None,
    target: str | Sequence[str] | None = None,
    task: str | None = None,
    columns: str | Sequence[str] | None = None,
    scale: float | Mapping[str, float] | None = None,
    reference: str | Sequence[str] | None = None,
    notch: float | Sequence[float] | None = None,
    baseline: tuple[float, float] | None = None,
    reject: float | None = None,
    model: Any = None,
) -> Trials:
    """Read recordings or arrays into trials, as the command line does.

    Each keyword is the flag of that name, and overrides the same key of a dataset YAML file. Whatever is dropped,
    changed or assumed is raised as a warning, and kept in the result's ``warnings``.

    Parameters
    ----------
    source : str or path
        A file, a folder, a manifest, a dataset YAML file, a trial store, or ``"physionet:imagery"``.
    events : str, dict or list, optional
        The events that start a trial, and their classes: ``"T1=left,T2=right"``, ``{"T1": "left"}`` or ``[1, 2]``.
    window : (float, float), optional
        A trial's span, in seconds after its event.
    step : float, optional
        Cut a window this often, in seconds, for as long as an event or a label lasts.
    band : (float, float), optional
        The edges of a band-pass filter, in Hz.
    resample : float, optional
        The rate, in Hz, to bring every recording to.
    channels : str or list of str, optional
        The channels to use, in this order. By default, those that carry brain or muscle signal.
    drop_channels : str or list of str, optional
        The channels to leave out.
    common_channels : bool, optional
        Keep only the channels that every file has.
    missing_channels : {"refuse", "fill"}, optional
        With `model`: ``"fill"`` estimates the channels that are missing or flat from the others.
    pattern : str, optional
        Which files to read and what their names say, as in ``"S{subject}_{label}.edf"``.
    sfreq : float, optional
        The sampling rate, in Hz, of files that state none. It wins over time stamps.
    label_column : str, optional
        The column, MATLAB variable or trigger channel with the labels, or a column of ``participants.tsv``.
    time_unit : {"s", "ms", "us"}, optional
        The unit of a table's time column.
    signal : str, optional
        The XDF stream, sheet or MATLAB variable to read, where a file holds several.
    axes : str or list of str, optional
        The order of an array's axes, as in ``"channels,samples,trials"``.
    keep_units : bool, optional
        Do not rescale a recording that seems to be in other units than the rest.
    drop_wild : bool, optional
        Leave out trials that are 100 or more times the size of the others.
    sliding : bool, optional
        With `model`: cut windows over whole recordings, whatever events they have.
    target : str or list of str, optional
        The columns, arrays or channels to predict, in place of the labels. A channel is taken at each window's end.
    task : {"classification", "regression"}, optional
        By default, numbers that are not whole mean regression.
    columns : str or list of str, optional
        Channels or markers to add to the table of trials.
    scale : float or dict, optional
        A factor for the signal, or one for each named channel.
    reference : str or list of str, optional
        ``"average"``, or the channels whose mean is subtracted from all.
    notch : float or list of float, optional
        The frequencies to remove, in Hz.
    baseline : (float, float), optional
        The part of the window, in seconds after the event, whose mean is subtracted from each channel.
    reject : float, optional
        Drop trials in which a channel exceeds this from peak to peak, in the data's unit.
    model : Model, optional
        What `autotransfer.load` returned. The data is then prepared as that model's was, and needs no labels.

    Returns
    -------
    Trials
        With ``X``, ``y``, ``subject``, ``session``, ``sfreq``, ``ch_names`` and the table, ``metadata``.

    Raises
    ------
    InputError
        If the data cannot be read or is ambiguous, or if one recording is filed under two subjects.

    Examples
    --------
    A folder with a table a person, in which a column says what they were doing:

    >>> import tempfile
    >>> import numpy as np
    >>> import pandas as pd
    >>> from autotransfer import read
    >>> noise = np.random.default_rng(0).normal
    >>> with tempfile.TemporaryDirectory() as study:
    ...     for person in ("anna", "ben"):
    ...         columns = {"C3": noise(size=2000), "C4": noise(size=2000), "label": np.repeat(["rest", "move"], 1000)}
    ...         pd.DataFrame(columns).to_csv(f"{study}/{person}.csv", index=False)
    ...     trials = read(study, pattern="{subject}", sfreq=100, window=(0, 1))
    >>> trials.X.shape, trials.ch_names
    ((40, 2, 100), ('C3', 'C4'))
    >>> trials.y[0].item(), trials.subject[0].item()
    ('rest', 'anna')
    """
    options = {key: value for key, value in locals().items() if key not in ("source", "model") and value is not None}
    trials = read_trials(source, options, layout=None if model is None else model.layout)
    if model is None:
        with suppress(IncompleteError):
            trials = check_for_training(trials)
    for warning in trials.warnings:
        warnings.warn(warning, stacklevel=2)
    return trials


def read_recordings(
    source: str | PathLike[str], options: Mapping[str, Any] | None = None, *, layout: Layout | None = None
) -> Iterator[tuple[str, Recording]]:
    """Each continuous recording of `source` with its name: unfiltered, at its own rate and with all its channels.

    Arguments as for `read_trials`. Call a recording's `load` before asking for the next one.
    """
    with _explained(source):
        found = resolve(source)
        for name, content in Loader(str(source), found.path, found.options | dict(options or {}), layout).contents():
            if isinstance(content, Block):
                raise InputError(f"{name} holds trials that are already cut. Give a continuous recording.")
            yield name, content


@contextmanager
def _explained(source: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or source} cannot be read: {error.strerror or error}.") from None
