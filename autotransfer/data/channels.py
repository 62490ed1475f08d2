"""Channel names: which are the same electrode, and which carry no brain or muscle signal."""

import re
from collections import Counter
from collections.abc import Sequence

from autotransfer.data.wording import listed
from autotransfer.errors import InputError

DECORATION = re.compile(r"^(eeg|ecog|seeg)[\s:_-]+(?=[a-z])|[\s_-]+(ref|le|avg)$|\s*[(\[][µμum]?v[)\]]$|\.+$", re.I)
# The 10-10 system renamed four electrodes of the 10-20 system.
RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
AUXILIARY = re.compile(
    r"e[ck]g|eog|(?<![a-z])(sti|stim|status|trig|trigger|markers?|events?|annotations?|resp|respiration|pulse|pleth|"
    r"spo2|sao2|temp|gsr|eda|ppg|photic|battery|counter|(acc|accel|gyro?|mag)[xyz]?)(?![a-z])|^(ref|gnd|[am][12]-[am][12])$"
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


def is_auxiliary(name: str) -> bool:
    """Files often type every channel as EEG, so the name has a say."""
    return bool(AUXILIARY.search(tidy(name).casefold()))


def signal_channels(names: Sequence[str], kinds: Sequence[str]) -> list[int]:
    """The channels that become inputs unasked. Untyped ones count only where none is typed as a signal."""
    plain = [index for index, name in enumerate(names) if not is_auxiliary(name)]
    typed = [index for index in plain if kinds[index] in SIGNAL_KINDS]
    return typed or [index for index in plain if kinds[index] == "misc"]
