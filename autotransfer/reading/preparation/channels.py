"""Choose the channels of one file."""

from collections.abc import Sequence

from autotransfer.errors import InputError
from autotransfer.reading.preparation.table import asked_for
from autotransfer.reading.settings import OptionError, ReadingOptions
from autotransfer.trials.channel_names import indices, keys, signal_channels, tidy
from autotransfer.wording import Notes, listed


def find(wanted: Sequence[str], names: Sequence[str], source: str, way_out: str) -> list[int]:
    """The index in `names` of each wanted channel. A missing one is refused."""
    found = indices(wanted, names)
    missing = [name for name, index in zip(wanted, found, strict=True) if index is None]
    if missing:
        raise OptionError(
            f"{source} lacks the {'channels' if len(missing) > 1 else 'channel'} {listed(missing, 12)}. "
            f"It has {listed(map(tidy, names), 24)}. {way_out}"
        )
    return [index for index in found if index is not None]


def choose(
    names: Sequence[str],
    kinds: Sequence[str] | None,
    reading: ReadingOptions,
    source: str,
    notes: Notes,
    declared: Sequence[str] = (),
) -> list[int]:
    """The channels of one file to train on. Without `kinds` they are an array's, and only names count."""
    dropped = _dropped(names, reading.drop_channels, source, notes)
    dropped |= {names.index(name) for name in asked_for(names, reading)}
    if len(reading.reference) == 1 and not reading.averages:  # against itself, the reference is flat
        dropped |= {index for index in indices(reading.reference, names) if index is not None}
    kept = [index for index in range(len(names)) if index not in dropped]
    if reading.channels:
        chosen = find(reading.channels, names, source, "Correct --channels, or leave the file out.")
    else:
        types = [kind if index in kept else "other" for index, kind in enumerate(kinds or ("misc",) * len(names))]
        chosen = signal_channels(names, types if reading.target else kinds or ("misc",) * len(names), declared)
        if not chosen and kinds is None:  # an array of nothing else was made so on purpose
            chosen = kept
        others = [names[index] for index in kept if index not in chosen]
        if others and chosen:
            notes.add(left_out(others))
    chosen = [index for index in chosen if index not in dropped]
    if not chosen:
        raise InputError(f"{source} has no EEG, EMG or ECoG channel left among {listed(names, 12)}. Pass --channels.")
    return chosen


def left_out(names: Sequence[str]) -> str:
    """The warning that these channels are no inputs."""
    return f"Left out, as no brain or muscle signal: {listed(map(tidy, names), 40)}. --channels can name them."


def _dropped(names: Sequence[str], unwanted: Sequence[str], source: str, notes: Notes) -> set[int]:
    """The channels that --drop-channels names. A name with a comma may have come apart there."""
    asked, own = keys(unwanted), keys(names)
    pieces = [keys(name.split(",")) for name in names]
    dropped = {index for index, key in enumerate(own) if key in asked or set(pieces[index]) <= set(asked)}
    for name, key in zip(unwanted, asked, strict=True):
        if not any(key == own[index] or key in pieces[index] for index in dropped):
            notes.add(f"There is no channel '{name}' to drop", source)
    return dropped
