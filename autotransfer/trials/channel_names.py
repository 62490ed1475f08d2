"""Channel names: which are the same electrode, and which carry no brain or muscle signal."""

import re
from collections import Counter
from collections.abc import Sequence

DECORATION = re.compile(r"^(eeg|ecog|seeg)[\s:_.-]+(?=[a-z])|[\s_-]+(ref|le|avg)$|\s*[(\[][µμum]?v[)\]]$|\.+$", re.I)
REFERENCE = re.compile(r"[\s_:-](ref|le|avg?|ar|car|[am][12]|cz)$", re.I)
# The 10-10 system renamed four electrodes of the 10-20 system.
RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
TRIGGER = re.compile(
    r"(?<![a-z])(sti|stim|status|trg|d?trig|triggers?|markers?|events?|marker_?value_?int)(?![a-z])", re.I
)
# Each of these counts as a word of a name: `Temp rectal` is a thermometer, and `Temporalis` a muscle.
AUXILIARY_WORDS = {
    "eyes": "[hv]eo[lrud]?|[lr]oc|eyes?|blink|pupil|gaze",
    "body": "resp|respiration|airflow|snore|pulse|pleth?|spo2|sao2|temp|temperature|gsr|eda|ppg|hr|heart|optics",
    "motion": "(acc|accel|accelerometer|gyro?|gyroscope|mag|magnetometer|quat|quaternion)[wxyz]?|imu|roll|pitch|yaw",
    "device": "annotations?|photic|batt?|battery(percent)?|counter|cnt|packet|sync|time_?stamps?|(delta)?time|dt|"
    "marker(index|type|hardware)|originaltimestamp|sample[ _]?(index|number|count)|sequence|time_offset",
    "quality": "(raw)?cq|eq|hsi|quality|headbandon|impedances?|interpolated|valid|validation|rssi|fwbuffersize|"
    "fwclocktime|highbitflex|saturationflag",
    "derived": "delta|theta|alpha|beta|gamma|attention|meditation|mellow|concentration",
}
# The trigger, clock and DC inputs of CTF, Nihon Kohden, Natus and Blackrock.
DEVICE_INPUTS = (
    r"^(pol[ _])?([hu]trg|sclk|uppt|u[ad][da]c|dc|ainp)[ _]?\d+(-\d+)?$|^(pol[ _])?(\$a[12]|osat|pr)$|^pol[ _]e$"
)
NO_ELECTRODE = re.compile(r"^(re|v)?ref(?![a-z])|^(gnd|[aem][12]-[am][12]|[ils]o[12]|erg[12])$", re.I)
AUXILIARY = re.compile(
    rf"e[ck]g|eog|{NO_ELECTRODE.pattern}|^(pow|pm|mc|fe|mot)\.|"
    rf"{DEVICE_INPUTS}|(?<![a-z])({'|'.join(AUXILIARY_WORDS.values())})(?![a-z])",
    re.I,
)
# An amplifier's spare inputs. Beside a cap they hold eyes, mastoids or nothing; without one they are the signal.
SPARE = re.compile(r"^exg ?\d$|(?<![a-z])aux(iliary)?(?![a-z])", re.I)
# No type makes these a signal: converters type as EEG whatever they do not know.
PLAINLY_OTHER = re.compile(rf"e[ck]g|eog|^[hv]eo|{TRIGGER.pattern}|{DEVICE_INPUTS}", re.I)
SENSOR = re.compile(r"[agm]?[xyz]|bvp|ibi|hrv|skt|sc[lr]", re.I)
BOOKKEEPING = re.compile(
    rf"{TRIGGER.pattern}|{DEVICE_INPUTS}|(?<![a-z])({AUXILIARY_WORDS['device']}|{AUXILIARY_WORDS['quality']})(?![a-z])",
    re.I,
)
SIGNAL_KINDS = {"eeg", "emg", "ecog", "seeg", "dbs", "csd"}


def tidy(name: str) -> str:
    """The name without decoration: `Fc5.` and `EEG Fc5-REF` are both `Fc5`."""
    return DECORATION.sub("", name.strip()) or name


def reference_of(names: Sequence[str]) -> str:
    """The suffix by which most channels name their reference, as `LE` in `EEG C3-LE`; or `none`."""
    suffixes = Counter(found[1].upper() if (found := REFERENCE.search(name.strip())) else "none" for name in names)
    return suffixes.most_common(1)[0][0]


def tidy_names(names: Sequence[str]) -> tuple[str, ...]:
    """The names without decoration, unless that would make two of them equal."""
    tidied = tuple(map(tidy, names))
    return tidied if len(set(tidied)) == len(tidied) else tuple(names)


def keys(names: Sequence[str]) -> list[str]:
    """What each channel is matched by. Names that differ only in their decoration keep it."""
    # Mind Monitor's RAW_TP9 is muse-lsl's TP9.
    short = [re.sub(r"^raw_|[\s_]", "", tidy(name).casefold()) for name in names]
    short = ["-".join(RENAMED.get(site, site) for site in key.split("-")) for key in short]
    counts = Counter(short)
    return [key if counts[key] == 1 else name for key, name in zip(short, names, strict=True)]


def indices(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """The index in `names` of each wanted channel, or None where it is missing."""
    if tuple(wanted) == tuple(names):
        return list(range(len(names)))
    known = {key: index for index, key in enumerate(keys(names))} | {name: index for index, name in enumerate(names)}
    return [known.get(name, known.get(key)) for name, key in zip(wanted, keys(wanted), strict=True)]


def is_auxiliary(name: str) -> bool:
    """Whether the name says that a channel is no brain or muscle signal. Files often type every channel as EEG."""
    return bool(AUXILIARY.search(tidy(name)) or TRIGGER.search(name))


def are_sensors(names: Sequence[str]) -> bool:
    """Whether none of the channels can be a brain's or a muscle's, as in a wristband's recording."""
    return all(is_auxiliary(name) or SENSOR.fullmatch(tidy(name)) for name in names)


def signal_channels(names: Sequence[str], kinds: Sequence[str], declared: Sequence[str] = ()) -> list[int]:
    """The channels that become inputs unasked. Untyped ones count only where none is typed as a signal.

    The type of a `declared` channel beats a guess from its name. Where there is no brain or muscle signal, the other
    sensors are the inputs.
    """
    if are_sensors(names) and not any(
        kind in SIGNAL_KINDS for name, kind in zip(names, kinds, strict=True) if name in declared
    ):
        return [
            index
            for index, name in enumerate(names)
            if not (BOOKKEEPING.search(tidy(name)) or kinds[index] in ("stim", "other"))
        ]
    stated = {name: kind for name, kind in zip(names, kinds, strict=True) if name in declared}
    # EEG is the type that converters give whatever they do not know, unless they tell some other types apart.
    trusted = SIGNAL_KINDS - (set() if set(stated.values()) - {"eeg", "stim"} else {"eeg"})
    sure = {name for name, kind in stated.items() if kind in trusted and not PLAINLY_OTHER.search(tidy(name))}
    sure -= {
        name for name in sure if stated[name] == "eeg" and (SPARE.search(tidy(name)) or NO_ELECTRODE.search(tidy(name)))
    }
    plain = [index for index, name in enumerate(names) if name in sure or not is_auxiliary(name)]
    typed = [index for index in plain if kinds[index] in SIGNAL_KINDS]
    signals = typed or [index for index in plain if kinds[index] == "misc"]
    return [index for index in signals if names[index] in sure or not SPARE.search(tidy(names[index]))] or signals
