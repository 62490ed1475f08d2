"""The map from a recording's channels to a model's: it renames, reorders, scales, references and fills.

For a stream, build the map once and apply it to each chunk. It is linear and has no memory, so it may come before or
after a filter, and chunks may have any length::

    mapping = channel_map(stream_names, model.layout, for_model(model.layout, ReadingOptions.parse(flags)), source=name)
    print_warnings(mapping.warnings)
    signal = mapping.apply(chunk)  # (stream's channels, samples) -> (model's channels, samples)

To fill flat channels too, pass `unusable=flat_channels(first_seconds)`. A `Recording` loads only what is needed:
`mapping.combine(mapping.derive(recording.load(mapping.sources)))`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.preparation import channels
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.channel_names import indices, keys
from autotransfer.trials.trials import Layout
from autotransfer.wording import Notes, counted, listed

# Of the median channel's range: what rounding leaves of a constant.
FLAT = 1e-6
# Of each channel's variance. It keeps the regression from leaning on the training subjects' own noise.
RIDGE = 0.01
MOST_FILLED = 0.5
UNKNOWN_REFERENCE = 1e4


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

    gains: np.ndarray | None = None
    """The factor of each of the `sources`."""
    reference: tuple[int, ...] = ()
    """The source's channels whose mean is subtracted."""

    @property
    def sources(self) -> list[int]:
        """The source's channels that are needed: the `picks`, then the `reference`."""
        return [*self.picks, *self.reference]

    def derive(self, signal: np.ndarray) -> np.ndarray:
        """The `picks`, scaled and referenced, from the channels in `sources`."""
        if self.gains is not None:
            signal = signal * self.gains[:, None]
        if not self.reference:
            return signal
        return signal[..., : len(self.picks), :] - signal[..., len(self.picks) :, :].mean(axis=-2, keepdims=True)

    def apply(self, signal: np.ndarray) -> np.ndarray:
        """The model's channels, from all the channels of the source."""
        return self.combine(self.derive(signal[..., self.sources, :]))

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
    reading: ReadingOptions,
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
    picks = [index for index in found if index is not None]
    return _derived(ChannelMap(picks, missing, weights, notes.sentences()), names, reading, source)


def map_for(
    names: Sequence[str],
    kinds: Sequence[str] | None,
    reading: ReadingOptions,
    layout: Layout | None,
    source: str,
    notes: Notes,
    declared: Sequence[str] = (),
) -> ChannelMap:
    """The map to a model's channels or, without a model, to those that a file is trained on."""
    if layout:
        mapping = channel_map(names, layout, reading, source=source, kinds=kinds)
        notes.extend(mapping.warnings)
        return mapping
    picks = channels.choose(names, kinds, reading, source, notes, declared)
    return _derived(ChannelMap(picks, np.zeros(len(picks), bool)), names, reading, source)


def _derived(mapping: ChannelMap, names: Sequence[str], reading: ReadingOptions, source: str) -> ChannelMap:
    """The map with --reference and --scale."""
    if reading.reference and not reading.averages:
        found = channels.find(reading.reference, names, source, "--reference needs it, or takes the word average.")
        mapping = replace(mapping, reference=tuple(found))
    if isinstance(reading.scale, dict):
        gains = np.ones(len(names), np.float32)
        gains[channels.find(list(reading.scale), names, source, "Correct --scale.")] = list(reading.scale.values())
        return replace(mapping, gains=gains[mapping.sources])
    return (
        replace(mapping, gains=np.full(len(mapping.sources), reading.scale, np.float32)) if reading.scale else mapping
    )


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
        # Filling comes before the average reference, so what all channels share is still there, and is unknown.
        shared = (
            UNKNOWN_REFERENCE if [name.casefold() for name in layout.recipe.get("reference", ())] == ["average"] else 0
        )
        return np.linalg.solve(present + shared + ridge, covariance[~missing][:, missing] + shared).T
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
    reading: ReadingOptions,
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
