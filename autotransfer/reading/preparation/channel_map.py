"""The map from a recording's channels to a model's: it renames, reorders and, if asked, fills the missing ones.

For a stream, build the map once and apply it to each chunk. It is linear and has no memory, so it may come before or
after a filter, and chunks may have any length::

    mapping = channel_map(stream_names, model.layout, for_model(model.layout, Reading.parse(flags)), source=name)
    print_warnings(mapping.warnings)
    signal = mapping.apply(chunk)  # (stream's channels, samples) -> (model's channels, samples)

To fill flat channels too, pass `unusable=flat_channels(first_seconds)`. A `Recording` loads only what is needed:
`mapping.combine(recording.load(mapping.picks))`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.preparation import channels
from autotransfer.reading.settings import Reading
from autotransfer.trials.channel_names import indices, keys
from autotransfer.trials.trials import Layout
from autotransfer.wording import Notes, counted, listed

# Of the median channel's range: what rounding leaves of a constant.
FLAT = 1e-6
# Of each channel's variance. It keeps the regression from leaning on the training subjects' own noise.
RIDGE = 0.01
MOST_FILLED = 0.5


@dataclass(frozen=True)
class ChannelMap:
    """Takes signals of shape (..., channels, samples) from a source's channels to a model's."""

    picks: list[int]
    """The source's channels that are used, in the model's order."""
    missing: np.ndarray
    """For each of the model's channels, whether it is filled."""
    weights: np.ndarray | None = None
    """(filled, picks): each filled channel as a sum of the others."""
    warnings: tuple[str, ...] = ()

    def apply(self, signal: np.ndarray) -> np.ndarray:
        """The model's channels, from all the channels of the source."""
        return self.combine(signal[..., self.picks, :])

    def combine(self, picked: np.ndarray) -> np.ndarray:
        """The model's channels, from the channels in `picks`."""
        if self.weights is None:
            return picked
        whole = np.empty((*picked.shape[:-2], len(self.missing), picked.shape[-1]), np.result_type(picked, np.float32))
        whole[..., ~self.missing, :] = picked
        whole[..., self.missing, :] = self.weights @ picked
        return whole


def channel_map(
    names: Sequence[str],
    layout: Layout,
    reading: Reading,
    *,
    source: str,
    kinds: Sequence[str] | None = None,
    unusable: Sequence[bool] | np.ndarray | None = None,
) -> ChannelMap:
    """The map from the channels `names` to the model's, or an `InputError` that says which are missing.

    `reading` is what `settings.for_model` gives. Its `channels` say what the source calls the model's channels, and
    its `missing_channels` whether to fill. `unusable` marks those of `names` that are flat or bad, for filling.
    """
    notes = Notes()
    wanted = reading.channels or layout.ch_names
    if layout.ch_names and set(keys(wanted or ())) == set(keys(layout.ch_names)):
        wanted = layout.ch_names
    if not reading.fills or wanted is None:
        found: Sequence[int | None] = _all_channels(names, kinds, wanted, reading, layout, source, notes)
    else:
        dropped = indices(reading.drop_channels, names)
        found = [None if index in dropped else index for index in indices(wanted, names)]
    if len(found) != layout.channels:
        raise InputError(
            f"{source} gives {counted(len(found), 'channel')}, and the model was trained on {layout.channels}. "
            "Give the same channels, in the same order."
        )
    if reading.fills and unusable is not None:
        found = [None if index is None or unusable[index] else index for index in found]
    missing = np.array([index is None for index in found])
    weights = None
    if missing.any():
        weights = fill_weights(layout, missing, source)
        notes.add(f"Filled from the other channels: {_named(layout, missing)}", source)
    return ChannelMap([index for index in found if index is not None], missing, weights, notes.sentences())


def flat_channels(signal: np.ndarray) -> np.ndarray:
    """Which channels of (..., channels, samples) are constant, or hold no number at all."""
    spread = np.nan_to_num(np.fmax.reduce(signal, axis=-1) - np.fmin.reduce(signal, axis=-1))
    return spread <= FLAT * np.median(spread, axis=-1, keepdims=True)


def fill_weights(layout: Layout, missing: np.ndarray, source: str) -> np.ndarray:
    """(missing, present) weights: the ridge regression of the missing channels on the others in the training data.

    A model stored without its channels' covariance gets spherical splines, which lose a little more.
    """
    if missing.mean() > MOST_FILLED:
        raise InputError(
            f"{source} lacks a signal in {missing.sum()} of the model's {layout.channels} channels "
            f"({_named(layout, missing)}), and at most half can be filled. If only the names differ, pass --channels; "
            "otherwise train a model on the channels that it has."
        )
    if layout.covariance is not None:
        covariance = np.array(layout.covariance)
        present = covariance[~missing][:, ~missing]
        ridge = np.diag(RIDGE * present.diagonal() + 1e-6)
        return np.linalg.solve(present + ridge, covariance[~missing][:, missing]).T
    from autotransfer.trials.positions import spline_weights

    weights = spline_weights(layout.ch_names, missing) if layout.ch_names else None
    if weights is None:
        raise InputError(
            f"{source}: {_named(layout, missing)} cannot be filled. The model does not store how its channels vary "
            "together, and their names give no place on the scalp. Train it again with this version."
        )
    return weights


def fill_trials(
    picked: np.ndarray, unusable: np.ndarray, mapping: ChannelMap, layout: Layout, source: str, notes: Notes
) -> np.ndarray:
    """Trials of the map's `picks` in the model's channels, filled also where `unusable`, (trials, picks), says."""
    missing = np.tile(mapping.missing, (len(picked), 1))
    missing[:, ~mapping.missing] = unusable
    patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
    X = np.array(mapping.combine(picked))
    for index, pattern in enumerate(patterns):
        rows = np.flatnonzero(pattern_of.ravel() == index)
        if pattern.mean() > MOST_FILLED and len(rows) < len(X):
            notes.count("Not filled: {trials} in which most channels are flat", source, len(rows))
        elif (flat := pattern & ~mapping.missing).any():
            X[np.ix_(rows, pattern)] = fill_weights(layout, pattern, source) @ X[np.ix_(rows, ~pattern)]
            notes.count(
                f"Filled in {{trials}}, for being flat or marked bad: {_named(layout, flat)}", source, len(rows)
            )
    return X


def _all_channels(
    names: Sequence[str],
    kinds: Sequence[str] | None,
    wanted: tuple[str, ...] | None,
    reading: Reading,
    layout: Layout,
    source: str,
    notes: Notes,
) -> list[int]:
    if wanted is None or wanted != layout.ch_names:
        return channels.choose(names, kinds, reading, source, notes)
    way_out = (
        "The model needs every channel it was trained on. Pass --missing-channels fill to estimate the missing from "
        "the others, or --channels if only the names differ."
    )
    return channels.find(wanted, names, source, way_out)


def _named(layout: Layout, chosen: np.ndarray) -> str:
    names = layout.ch_names or [f"channel {index}" for index in range(layout.channels)]
    return listed(np.array(names)[chosen], 12)
