"""Choose the channels of one file."""

from collections.abc import Sequence

from autotransfer.errors import InputError
from autotransfer.reading.settings import OptionError, Reading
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


def choose(names: Sequence[str], kinds: Sequence[str] | None, reading: Reading, source: str, notes: Notes) -> list[int]:
    """The channels of one file to train on. Without `kinds` they are an array's, and only names count."""
    dropped = _dropped(names, reading.drop_channels, source, notes)
    kept = [index for index in range(len(names)) if index not in dropped]
    if reading.channels:
        chosen = find(reading.channels, names, source, "Correct --channels, or leave the file out.")
    else:
        chosen = signal_channels(names, kinds or ("misc",) * len(names))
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
