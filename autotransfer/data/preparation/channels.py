"""Channel names: which are the same electrode, and which carry no brain or muscle signal."""

import re
from collections import Counter
from collections.abc import Sequence

from autotransfer.data.notes import Notes
from autotransfer.data.settings import Reading
from autotransfer.data.trials import Layout
from autotransfer.data.wording import counted, listed
from autotransfer.errors import InputError

DECORATION = re.compile(r"^(eeg|ecog|seeg)[\s:_-]+(?=[a-z])|[\s_-]+(ref|le|avg)$|\s*[(\[][µμum]?v[)\]]$|\.+$", re.I)
# The 10-10 system renamed four electrodes of the 10-20 system.
RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
TRIGGER = re.compile(r"(?<![a-z])(sti|stim|status|d?trig|triggers?|markers?|events?)(?![a-z])", re.I)
AUXILIARY = re.compile(
    r"e[ck]g|eog|^(re)?ref(?![a-z])|^(gnd|[am][12]-[am][12])$|(?<![a-z])(annotations?|resp|respiration|pulse|pleth|"
    r"spo2|sao2|temp|temperature|gsr|eda|ppg|photic|battery|counter|(acc|accel|gyro?|mag)[xyz]?)(?![a-z])",
    re.I,
)
SIGNAL_KINDS = {"eeg", "emg", "ecog", "seeg", "dbs", "csd"}


def tidy(name: str) -> str:
    """`Fc5.` and `EEG Fc5-REF` are both `Fc5`."""
    return DECORATION.sub("", name.strip()) or name


def keys(names: Sequence[str]) -> list[str]:
    """What each channel is matched by. Names that differ only in their decoration keep it."""
    short = [re.sub(r"[\s_]", "", tidy(name)).casefold() for name in names]
    short = [RENAMED.get(key, key) for key in short]
    counts = Counter(short)
    return [key if counts[key] == 1 else name for key, name in zip(short, names, strict=True)]


def find(wanted: Sequence[str], names: Sequence[str], source: str, way_out: str) -> list[int]:
    """The position in `names` of each wanted channel."""
    if tuple(wanted) == tuple(names):
        return list(range(len(names)))
    positions = {key: index for index, key in enumerate(keys(names))}
    positions |= {name: index for index, name in enumerate(names)}
    found = [positions.get(name, positions.get(key, -1)) for name, key in zip(wanted, keys(wanted), strict=True)]
    missing = [name for name, index in zip(wanted, found, strict=True) if index < 0]
    if missing:
        raise InputError(
            f"{source} lacks the channel{'s' * (len(missing) > 1)} {listed(missing, 12)}. "
            f"It has {listed(map(tidy, names), 24)}. {way_out}"
        )
    return found


def tidy_names(names: Sequence[str]) -> tuple[str, ...]:
    tidied = tuple(map(tidy, names))
    return tidied if len(set(tidied)) == len(tidied) else tuple(names)


def is_auxiliary(name: str) -> bool:
    """Files often type every channel as EEG, so the name has a say."""
    return bool(AUXILIARY.search(tidy(name)) or TRIGGER.search(name))


def signal_channels(names: Sequence[str], kinds: Sequence[str]) -> list[int]:
    """The channels that become inputs unasked. Untyped ones count only where none is typed as a signal."""
    plain = [index for index, name in enumerate(names) if not is_auxiliary(name)]
    typed = [index for index in plain if kinds[index] in SIGNAL_KINDS]
    return typed or [index for index in plain if kinds[index] == "misc"]


def choose(names: Sequence[str], kinds: Sequence[str] | None, reading: Reading, source: str, notes: Notes) -> list[int]:
    """The channels of one file to train on. Without `kinds` they are an array's, and only names count."""
    dropped = set(keys(reading.drop_channels))
    kept = [index for index, key in enumerate(keys(names)) if key not in dropped]
    if reading.channels:
        chosen = find(reading.channels, names, source, "Correct --channels, or leave the file out.")
    else:
        chosen = signal_channels(names, kinds or ("misc",) * len(names))
        if not chosen and kinds is None:  # an array of nothing else was made so on purpose
            chosen = kept
        others = [tidy(names[index]) for index in kept if index not in chosen]
        if others and chosen:
            notes.add(f"Left out, as no brain or muscle signal: {listed(others, 12)}. --channels can name them.")
    for name, key in zip(reading.drop_channels, keys(reading.drop_channels), strict=True):
        if key not in keys(names):
            notes.add(f"There is no channel '{name}' to drop", source)
    chosen = [index for index in chosen if index in kept]
    if not chosen:
        raise InputError(f"{source} has no EEG, EMG or ECoG channel left among {listed(names, 12)}. Pass --channels.")
    return chosen


def choose_as_trained(
    names: Sequence[str], kinds: Sequence[str] | None, reading: Reading, layout: Layout, source: str, notes: Notes
) -> list[int]:
    """The model's channels, in its order. Other names in `reading.channels` say what this file calls them."""
    if layout.ch_names and set(keys(reading.channels or layout.ch_names)) == set(keys(layout.ch_names)):
        way_out = "The model needs every channel it was trained on; if only the names differ, pass --channels."
        return find(layout.ch_names, names, source, way_out)
    chosen = choose(names, kinds, reading, source, notes)
    if len(chosen) != layout.channels:
        raise InputError(
            f"{source} gives {counted(len(chosen), 'channel')}, and the model was trained on {layout.channels}. "
            "Give the same channels, in the same order."
        )
    return chosen
