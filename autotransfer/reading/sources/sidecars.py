"""Find the files that describe a recording: its labels, and BIDS's tables."""

import re
from collections import defaultdict
from functools import lru_cache
from pathlib import Path

from autotransfer.reading.sources.folders import locate, names_in

MNE_ENDINGS = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "_eve.fif.gz", "-eve.txt", "_eve.txt", "-eve.eve", ".eve")
EVENT_ENDINGS = tuple(f"{mark}events.{kind}" for mark in "_-." for kind in ("tsv", "csv", "txt", "xlsx"))
WORD = (
    r"(?:true[-_ ]?|class[-_ ]?|interval|sleep[-_ ]?)?"
    r"(?:labels?|markers?|annot(?:ations?)?|triggers?|events?|stages?|staging|hyp(?:nogram)?|scoring|stimulations?|nsrr|"
    r"profusion)"
)
KINDS = (".tsv", ".csv", ".txt", ".xlsx", ".mat", ".npy", ".xml")
NAMED = re.compile(rf"(.+?)[-_ .]{WORD}|{WORD}[-_ .](.+)")
LABEL_FOLDER = re.compile(rf"{WORD}([-_ ]{WORD})*", re.I)
SIGNAL_WORD = re.compile(r"([-_.](raw|i?eeg|emg|exg|ecog|data|signals?|psg|md|mc|pm|fe|bp))+$")
# A file that only shares the recording's name holds its labels if it is this many times smaller.
SMALLER = 4
# It stands in for the size of a recording that is a folder, or whose samples are in another file.
MOST_BYTES = 2**25


def events_file(path: Path) -> Path | None:
    """The file that by its name holds the recording's events: BIDS's, MNE's, or `NAME_events.csv`."""
    stem = Path(path.name.removesuffix(".gz")).stem
    stems = dict.fromkeys([stem, re.sub(r"[_-](raw|i?eeg|emg)$", "", stem, flags=re.I)])
    beside = (locate(path.parent, stem + ending) for stem in stems for ending in EVENT_ENDINGS + MNE_ENDINGS)
    return next(filter(None, beside), None) or inherited(path, "events.tsv")


def label_files(path: Path, is_table: bool) -> list[Path]:
    """Other files that may hold the recording's labels, beside it or in a folder such as `labels`.

    A table's namesakes are other recordings, so only `NAME_labels.csv` and the like count for one.
    """
    stem = Path(path.name.removesuffix(".gz")).stem.casefold()
    size = (
        path.stat().st_size if path.is_file() and path.suffix.lower() not in (".vhdr", ".hea", ".set") else MOST_BYTES
    )
    found = []
    for folder in (path.parent, *_label_folders(path.parent.absolute())):
        named, namesakes = _index(folder.absolute(), folder.stat().st_mtime_ns)
        for key in dict.fromkeys([stem, _base(stem), path.name.casefold()]):
            found += [(folder / name, int(key == stem)) for name in named.get(key, ())]
            if not is_table or folder != path.parent:
                found += [(folder / name, SMALLER if folder == path.parent else 1) for name in namesakes.get(key, ())]
    return list(
        dict.fromkeys(
            file for file, times in found if file != path and file.is_file() and times * file.stat().st_size < size
        )
    )


def _base(stem: str) -> str:
    return SIGNAL_WORD.sub("", stem.casefold()) or stem


@lru_cache(64)
def _index(folder: Path, _changed: int) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """A folder's files by the recording that they may describe: those that say so, and mere namesakes."""
    named, namesakes = defaultdict(list), defaultdict(list)
    for folded, name in names_in(folder).items():
        stem = Path(folded).stem
        if not folded.endswith(KINDS):
            continue
        if found := NAMED.fullmatch(stem):
            named[found[1] or found[2]].append(name)
        else:
            # A number after the name is the scorer's, as in ISRUC.
            for key in {stem, re.sub(r"_[12]$", "", stem)}:
                namesakes[key].append(name)
    return named, namesakes


def _label_folders(folder: Path) -> list[Path]:
    return [own for above in dict.fromkeys([folder, folder.parent]) for own in _folders_in(above) if own != folder]


def _folders_in(folder: Path) -> tuple[Path, ...]:
    try:
        return _named_for_labels(folder, folder.stat().st_mtime_ns)
    except OSError:  # the folder above may be someone else's
        return ()


@lru_cache(64)
def _named_for_labels(folder: Path, _changed: int) -> tuple[Path, ...]:
    return tuple(
        folder / name for name in names_in(folder).values() if LABEL_FOLDER.fullmatch(name) and (folder / name).is_dir()
    )


def inherited(path: Path, suffix: str) -> Path | None:
    """BIDS's inheritance: the nearest file all of whose entities the recording has.

    MNE-BIDS's own search passes the root to glob, and so finds nothing under a folder with brackets in its name.
    """
    if not path.name.startswith("sub-"):
        return None
    entities = set(path.name.casefold().split("_")[:-1])
    folders = path.absolute().parents[:4]
    depth = next((index for index, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), 0)
    for folder in folders[: depth + 1]:
        fitting = [
            name
            for folded, name in names_in(folder).items()
            if folded.endswith(suffix) and set(folded.split("_")) - entities == {suffix}
        ]
        if fitting:
            return folder / max(fitting, key=len)
    return None
