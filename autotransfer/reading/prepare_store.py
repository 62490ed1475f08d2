"""Write DATA into a trial store, a person at a time. It resumes, and leaves alone the shards that are right."""

import errno
import hashlib
import json
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from autotransfer.errors import InputError, SearchError
from autotransfer.reading.limits import TooLargeError
from autotransfer.reading.loader import Portion, Progress
from autotransfer.reading.people import People
from autotransfer.reading.preparation.checks import measure
from autotransfer.reading.preparation.joining import Form
from autotransfer.reading.sources.dataset_files import resolve
from autotransfer.trials.lazy import per_trial, pieces
from autotransfer.trials.memory import only_reading, size_text
from autotransfer.trials.packing import packed, unpacked
from autotransfer.trials.store import (
    MANIFEST,
    SHARDS,
    DamagedStoreError,
    Location,
    Shard,
    Shards,
    checksums_of,
    commit,
    write_shard,
)
from autotransfer.wording import listed

RECEIPTS, LOCK, SCRATCH = "receipts", ".lock", ".unpacked"
# The first people's form is taken for everyone's, until all have been read.
FIRST_PEOPLE = 3
# The flags that decide what a trial is, and so must be the same for everyone in a store.
SHAPING = {"window", "step", "band", "resample", "channels", "drop_channels", "keep_units", "drop_wild", "task"}
SHAPING |= {"scale", "reference", "notch", "baseline", "reject"}


@dataclass(frozen=True)
class Receipt:
    """What is kept of a person beside their shard, so that they need not be read again.

    `found` outlines the person's files as they are, and `outline` their trials in `form`, which are in `shard`. Those
    who have no trials, or do not fit the form, have no shard.
    """

    name: str
    source: str
    signature: str
    """Changes with the files and the flags."""
    found: Portion
    form: Form | None = None
    outline: Portion | None = None
    shard: Shard | None = None
    shape: tuple[int, int] = (0, 0)
    checksums: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint32))
    measures: dict[str, np.ndarray] = field(default_factory=dict)


Spread = Callable[["Writer", Callable[["Writer", Any], Receipt], Sequence[Any]], Iterable[Receipt]]
"""Runs `task(writer, item)` for each item, perhaps in other processes."""


@dataclass(frozen=True)
class Written:
    """The names of the people whose shards were `written`, `kept`, or kept although DATA does not have them."""

    written: list[str]
    kept: list[str]
    others: list[str]


def one_by_one(writer: "Writer", task: Callable[["Writer", Any], Receipt], items: Sequence[Any]) -> Iterable[Receipt]:
    return (task(writer, item) for item in items)


def prepare_store(
    source: str | os.PathLike[str],
    options: Mapping[str, Any],
    location: Location,
    *,
    spread: Spread = one_by_one,
    progress: Progress = lambda done, total, name: None,
    holdout: Collection[str] = (),
    mirror: bool = False,
) -> Written:
    """Add the people of `source` to the store, which is made if need be.

    A `mirror` holds just what reading `source` would give, and is changed to match. Any other store keeps its form, its
    flags and the people that it had.
    """
    with _claimed(location) as manifest:
        before = {} if mirror else manifest.get("prepared", {})
        options = _same_options(json.loads(json.dumps(dict(options), default=str)), before.get("options"), location)
        scratch = location.folder and location.folder / SCRATCH
        with _alone(os.fspath(source)):
            people = People(source, options, holdout=holdout, scratch=scratch)
            _check_disk(people, location)
        found = resolve(source)
        origin = str(found.path.resolve() if isinstance(found.path, Path) else found.path)
        signatures = _signatures(people, Path(origin), found.options | options)
        writer, names = Writer(people, location, origin), list(people.names)
        others = _other_people(location, [name for name in before.get("people", ()) if name not in signatures])
        sizes_before = _stamps(location)

        def bring(wanted: list[str], form: Form, strict: bool) -> dict[str, Receipt]:
            receipts: dict[str, Receipt] = {}
            task = partial(Writer.bring, form=form, strict=strict, protected=bool(before))
            progress(0, len(wanted), wanted[0])
            for receipt in spread(writer, task, [(name, signatures[name]) for name in wanted]):
                progress(len(receipts), len(wanted), receipt.name)
                receipts[receipt.name] = receipt
            return receipts

        if before:
            form = _as_form(before["form"])
            receipts = bring(names, form, strict=True)
        else:
            guess = writer.guess(names, signatures)
            receipts = bring(names, guess, strict=False)
            form = people.agree([receipt.found for receipt in receipts.values()])
            if misfits := [name for name in names if not writer.fits(receipts[name], form)]:
                receipts |= bring(misfits, form, strict=True)
        everyone = [*others, *(receipts[name] for name in names)]
        _commit(people, location, everyone, form, {"options": options, "form": asdict(form)})
        stamps = _stamps(location)
        shards = {name: receipts[name].shard for name in names}
        kept = {name for name, shard in shards.items() if shard and sizes_before.get(shard.file) == stamps[shard.file]}
        written = [name for name in names if shards[name] and name not in kept]
        return Written(written, [name for name in names if name in kept], [receipt.name for receipt in others])


@dataclass(frozen=True)
class Writer:
    """Brings single people into a store. Any number of processes may do so at once."""

    people: People
    location: Location
    source: str

    def guess(self, names: list[str], signatures: Mapping[str, str]) -> Form:
        """The form of the first few people who have trials."""
        outlines = []
        for count, name in enumerate(names, 1):
            old = _receipt(self.location, name)
            outlines.append(old.found if old and old.signature == signatures[name] else self._read(name).outline())
            if count % FIRST_PEOPLE == 0 and count < len(names):
                try:
                    return self.people.agree(outlines)
                except InputError:
                    if count >= FIRST_PEOPLE**3:
                        raise
        return self.people.agree(outlines)

    def fits(self, receipt: Receipt, form: Form) -> bool:
        """Whether the person's trials were brought into this form, or one that gives the same."""
        return receipt.form is not None and self.people.conforms_alike(receipt.found, receipt.form, form)

    def bring(self, person: tuple[str, str], form: Form, strict: bool, protected: bool) -> Receipt:
        """Write a person's shard and receipt unless they are there. `person` is a name and its files' signature.

        Unless `strict`, the form is a guess, and it is no error not to fit it. If `protected`, a person from other
        DATA is not replaced.
        """
        name, signature = person
        old = _receipt(self.location, name)
        is_current = old and (old.signature, old.source) == (signature, self.source)
        if old and is_current and (self.fits(old, form) or not strict) and self._is_intact(old):
            return old
        portion = self._read(name)
        receipt = Receipt(name, self.source, signature, portion.outline())
        try:
            trials, outline = self.people.conform(portion, form)
        except InputError:
            if strict:
                raise
        else:
            del portion
            receipt = replace(receipt, form=form, outline=outline)
            if len(trials):
                receipt = self._with_shard(receipt, trials.X, old, protected)
        self.location.write(_file(RECEIPTS, name), [packed(receipt)])
        return receipt

    def _with_shard(self, receipt: Receipt, X: np.ndarray, old: Receipt | None, protected: bool) -> Receipt:
        checksums = checksums_of(X)
        is_same = old is not None and np.array_equal(old.checksums, checksums)
        if old and old.shard and protected and old.source != self.source and not is_same:
            raise InputError(
                f"{self.location.name} has other trials under the name '{receipt.name}', from {old.source}. Give the "
                "new people names of their own, or choose another --out."
            )
        shard = old.shard if old and is_same and self._is_intact(old) else None
        shard = shard or write_shard(self.location, _file(SHARDS, receipt.name), X)
        return replace(receipt, shard=shard, checksums=checksums, measures=per_trial(measure, X), shape=X.shape[1:])

    def _read(self, name: str) -> Portion:
        with _alone(name):
            return self.people.read(name)

    def _is_intact(self, receipt: Receipt) -> bool:
        if receipt.shard is None:
            return True
        shards = Shards(self.location, [receipt.shard], receipt.checksums, receipt.shape)
        with suppress(DamagedStoreError):
            shards.check_sizes()
            return all(len(piece) for piece in pieces(shards.signal()))
        return False


def _commit(people: People, location: Location, receipts: list[Receipt], form: Form, prepared: dict[str, Any]) -> None:
    filled = [receipt for receipt in receipts if receipt.shard]
    if not filled:
        raise InputError("DATA gives no trials. Check --events and --window.")
    checksums = np.concatenate([receipt.checksums for receipt in filled])
    measures = {name: np.concatenate([receipt.measures[name] for receipt in filled]) for name in filled[0].measures}
    shards = Shards(location, [receipt.shard for receipt in filled if receipt.shard], checksums, filled[0].shape)
    outlines = [receipt.outline for receipt in receipts if receipt.outline]
    trials = people.join(outlines, form, shards.signal(measures=lambda: measures))
    names = [receipt.name for receipt in receipts]
    commit(trials, measures, {"prepared": prepared | {"people": names}})
    wanted = {*(_file(RECEIPTS, name) for name in names), *(shard.file for shard in shards.shards)}
    for stale in (location.sizes(SHARDS) | location.sizes(RECEIPTS)).keys() - wanted:
        if stale.endswith(".partial") or re.search(r"-[0-9a-f]{8}\.np[yz]$", stale):
            location.system.delete_file(location.path(stale))


@contextmanager
def _claimed(location: Location) -> Iterator[dict[str, Any]]:
    """Make the place a store, keep other writers out of it, and give its manifest."""
    try:
        manifest = location.manifest()
    except DamagedStoreError:
        manifest = {}
    folder = location.folder
    if folder and folder.is_file():
        raise InputError(f"{location.name} is a file, and a store is a folder. Choose another --out.")
    if manifest is None and (taken := [name for name in location.sizes() if name != LOCK and MANIFEST not in name]):
        raise InputError(f"{location.name} is no store, and holds {listed(taken, 3)}. Choose another --out.")
    try:
        with ExitStack() as stack:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(folder / LOCK, timeout=1))
                stack.callback(shutil.rmtree, folder / SCRATCH, ignore_errors=True)
            if not manifest:
                location.write_manifest({})
            yield manifest or {}
    except Timeout:
        raise InputError(f"Another command is writing the store {location.name}. Wait for it.") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(f"{error.filename or location.name}: {error.strerror or error}") from None
        raise SearchError(
            f"The disk is full ({os.strerror(error.errno)}). Free some space and run the same command again: the store "
            f"{location.name} resumes."
        ) from None


@contextmanager
def _alone(name: str) -> Iterator[None]:
    """Around the reading of one person, for whom a store is no way out."""
    try:
        with only_reading():
            yield
    except TooLargeError as error:
        sizes = str(error).partition(". Write")[0]
        raise InputError(
            f"{sizes}, even in a store, which is written a person at a time (here, {name}). "
            "Raise --memory to four times their size, lower --resample, or use fewer channels."
        ) from None


def _same_options(given: dict[str, Any], stored: dict[str, Any] | None, location: Location) -> dict[str, Any]:
    """The flags with which people are added: the store's own, though new files may be named otherwise."""
    if stored is None:
        return given
    for key in sorted(given.keys() & SHAPING):
        if given[key] != stored.get(key):
            made = f"with --{key} {stored[key]}" if key in stored else f"without --{key}"
            raise InputError(
                f"The store {location.name} was made {made.replace('_', '-', 1)}, and people are added in the same "
                "way. Leave the flag out, or choose another --out."
            )
    return stored | given


def _receipt(location: Location, name: str) -> Receipt | None:
    try:
        receipt = unpacked(location.read(_file(RECEIPTS, name)))
    except FileNotFoundError:
        return None
    return receipt if isinstance(receipt, Receipt) else None


def _other_people(location: Location, names: list[str]) -> list[Receipt]:
    """The receipts of those who were added from other DATA."""
    receipts = [_receipt(location, name) for name in names]
    if lost := [name for name, receipt in zip(names, receipts, strict=True) if receipt is None]:
        raise DamagedStoreError(
            f"{location.name}/{_file(RECEIPTS, lost[0])} is missing or damaged, so no one can be added. First prepare "
            f"the DATA that {listed(lost, 3)} came from into this store again."
        )
    return [receipt for receipt in receipts if receipt]


def _check_disk(people: People, location: Location) -> None:
    if location.folder:
        needed = people.size() - sum(location.sizes(SHARDS).values())
        if needed > (free := shutil.disk_usage(location.folder).free):
            raise InputError(
                f"The store {location.name} needs about {size_text(needed)} more, and its disk has {size_text(free)} "
                "free. Free some space, choose another --out, or lower --resample."
            )


def _signatures(people: People, root: Path, options: Mapping[str, Any]) -> dict[str, str]:
    """For each person, a digest of the flags and of the sizes and dates of their files and of those that lie with them.

    The latter may hold their labels. A change costs only a second reading: a shard that comes out the same stays.
    """
    files = {name: [file.resolve() for file in people.files(name)] for name in people.names}
    own = {file for each in files.values() for file in each}
    homes = {folder for file in own for folder in file.parents}
    beside: dict[Path, list[Path]] = defaultdict(list)
    for top in [root] if root.is_dir() else {root.parent, *(file.parent for file in own)}:
        for folder, inner, names in os.walk(top):
            inner[:] = [name for name in inner if root.is_dir() and not _is_ours(Path(folder, name))]
            home = next((each for each in (Path(folder), *Path(folder).parents) if each in homes), None)
            beside[home or root.parent] += [file for name in names if (file := Path(folder, name)) not in own]
    shared = {folder: _digest(map(_stamp, sorted(others))) for folder, others in beside.items()}
    common = _digest([options, shared.get(root.parent)])
    return {
        name: _digest([common, *([_stamp(file), *map(shared.get, file.parents)] for file in each)])
        for name, each in files.items()
    }


def _is_ours(folder: Path) -> bool:
    return folder.name.startswith(".") or any((folder / name).exists() for name in (MANIFEST, "run.json"))


def _stamp(file: Path) -> tuple[str, int, int] | None:
    with suppress(OSError):
        status = file.stat()
        return file.name, status.st_size, status.st_mtime_ns
    return None


def _stamps(location: Location) -> dict[str, int]:
    """When each shard was written."""
    return {file: entry.mtime_ns for file, entry in location.entries(SHARDS).items()}


def _digest(parts: Iterable[Any]) -> str:
    return hashlib.sha256(json.dumps(list(parts), sort_keys=True, default=str).encode()).hexdigest()[:16]


def _file(folder: str, name: str) -> str:
    """A person's file. The digest keeps apart names that a file system would not."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", name)[:60]
    return f"{folder}/{readable}-{_digest([name])[:8]}.{'npy' if folder == SHARDS else 'npz'}"


def _as_form(content: dict[str, Any]) -> Form:
    return replace(Form(**content), ch_names=content["ch_names"] and tuple(content["ch_names"]))
