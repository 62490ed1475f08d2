"""A model on disk: model.json, weights.safetensors and, for a personal one, person.safetensors. None holds code.

A model is written whole or not at all. New tensors wait under a name of their own until model.json, which holds their
checksums, has been replaced. A reader takes whichever file has the checksum.
"""

import getpass
import hashlib
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.torch
import torch
from filelock import FileLock
from safetensors import SafetensorError
from torch import Tensor

from autotransfer.errors import InputError
from autotransfer.features.base import Signal, encoders
from autotransfer.files import write_atomically, write_json
from autotransfer.models.adapters.base import adapters, is_labelled
from autotransfer.models.committee import Committee, Readings
from autotransfer.models.decoders.base import Decoder, restore_decoder
from autotransfer.models.person import ZERO_SHOT, Guidance, Person
from autotransfer.trials.tasks import TASKS, Task
from autotransfer.trials.trials import Layout

FORMAT = 3
DESCRIPTION, WEIGHTS, PERSON = "model.json", "weights.safetensors", "person.safetensors"
STUDIED = "studied"
PERSON_KEYS = ("count", "trust", "evidence", "turn", "turns")
LACKING_IN_OLD_FORMATS: dict[str, Any] = {
    "task": "classification",
    "weights": None,
    "adapted_weights": None,
    "class_shares": None,
    "adaptation": {},
    "findings": {},
    "person": None,
    "checksums": {WEIGHTS: None, PERSON: None},
}


class StoredModel(NamedTuple):
    committee: Committee
    classes: np.ndarray
    layout: Layout
    subjects: tuple[str, ...]
    aligned: bool
    guidance: Guidance
    person: Person | None
    task: Task
    findings: dict[str, Any]


def write_model(model: StoredModel, path: str | PathLike[str]) -> None:
    folder = Path(path)
    if folder.is_file():
        raise InputError(f"{folder} is a file, and a model is a folder. Choose another path.")
    contents = {name: _packed(tensors) for name, tensors in _tensors(model).items()}
    checksums = {name: _checksum(content) for name, content in contents.items()}
    waiting = {name: _waiting(folder / name, checksum) for name, checksum in checksums.items()}
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        fresh = [path for path in waiting.values() if not path.exists()]
        try:
            for name, content in contents.items():
                write_atomically(waiting[name], content)
            write_json(folder / DESCRIPTION, _description(model) | {"checksums": checksums})
        except OSError:
            for unused in fresh:
                unused.unlink(missing_ok=True)
            raise
        for name in contents:
            waiting[name].replace(folder / name)
        for stale in [*folder.glob(".*.safetensors.*"), *([] if model.person else [folder / PERSON])]:
            stale.unlink(missing_ok=True)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Keep other writers on this machine out of a model's folder, and explain a failure. It may be nested."""
    try:
        with _lock(folder):
            yield
    except OSError as error:
        raise InputError(
            f"The model cannot be written to {folder}: {error.strerror or error}. What was there is unchanged. "
            "Free some space, or choose another folder."
        ) from None


def keep_earlier(folder: Path) -> Path | None:
    """Copy the model in `folder`, if there is one, to a new folder beside it, which is returned."""
    with writing(folder):
        if not (folder / DESCRIPTION).is_file():
            return None
        named = Path(os.path.abspath(folder))
        names = (named.with_name(f"{named.name}.earlier-{number}") for number in count(1))
        copy, draft = next(name for name in names if not name.exists()), named.with_name(f".{named.name}.partial")
        try:
            shutil.copytree(folder, draft, dirs_exist_ok=True)
            draft.rename(copy)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return folder.with_name(copy.name) if folder.name == named.name else copy


def check_personal_destination(out: Path, model: Path, flag: str = "--out") -> None:
    """Refuse now what could not be saved later. Only a personal model may be replaced, or what a kill left of one."""
    if out.exists() and any(out.samefile(given) for given in (model, model_folder(model))):
        raise InputError(f"{flag} {out} is the model that was given, which must stay as it is. Choose a new folder.")
    held = {path.name for path in out.iterdir()} if out.is_dir() else set()
    ours = {name for name in held if name.lstrip(".").startswith((DESCRIPTION, WEIGHTS, PERSON))}
    general = DESCRIPTION in held and not any(PERSON in name for name in ours)
    if out.is_file() or general or held - ours - {".DS_Store"}:
        raise InputError(f"{out} exists, and is not a personal model. Choose a new folder for {flag}.")
    nearest = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{flag} {out} cannot be written: {nearest} is not a folder that you may write to.")


def _tensors(model: StoredModel) -> dict[str, dict[str, Tensor]]:
    """Those of each file."""
    weights: dict[str, Tensor] = {}
    for index, decoder in enumerate(model.committee.decoders):
        weights |= _prefixed(str(index), decoder.tensors())
    for name, state in model.committee.studied.items():
        weights |= _prefixed(f"{STUDIED}.{name}", state)
    if not (person := model.person):
        return {WEIGHTS: weights}
    tensors = {name: value for name, value in vars(person.seen).items() if value is not None}
    tensors |= {"label": person.label, "given": person.given}
    for index, name in enumerate(person.blend):
        tensors |= _prefixed(str(index), person.states.get(name, {}))
    return {WEIGHTS: weights, PERSON: tensors}


def _description(model: StoredModel) -> dict[str, Any]:
    """The content of model.json."""
    committee, person = model.committee, model.person
    return {
        "format": FORMAT,
        "task": model.task.name,
        "classes": model.classes.tolist(),
        "layout": asdict(model.layout),
        "signal": asdict(committee.decoders[0].signal),
        "aligned": model.aligned,
        "subjects": model.subjects,
        "networks": [decoder.recipe for decoder in committee.decoders],
        "weights": committee.weights,
        "adapted_weights": committee.adapted_weights,
        "class_shares": committee.class_shares,
        "adaptation": asdict(model.guidance),
        "findings": model.findings,
        "person": person and {"blend": list(person.blend.items())} | {key: getattr(person, key) for key in PERSON_KEYS},
    }


def read_model(path: str | PathLike[str]) -> StoredModel:
    folder = model_folder(Path(path))
    try:
        return _read(folder)
    except InputError:
        with suppress(OSError), _lock(folder):  # it may have been replaced while it was read
            return _read(folder)
        raise


def _read(folder: Path) -> StoredModel:
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        if description["format"] > FORMAT:
            raise InputError(
                f"{folder} holds a model of format {description['format']}, and this version reads up to {FORMAT}. "
                "Upgrade AutoTransfer."
            )
        if description["format"] < FORMAT:
            description = LACKING_IN_OLD_FORMATS | description
        model = _restored(folder, description)
        _check_consistent(model)
        return model
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, SafetensorError) as error:
        cause = "".join(str(error).splitlines()[:1])
        cause = cause if type(error) is ValueError else f"{type(error).__name__}: {cause}"
        raise InputError(
            f"The model in {folder} is damaged ({cause}). Copy it again, or run its search again to rewrite it."
        ) from None


def _restored(folder: Path, description: dict[str, Any]) -> StoredModel:
    names, signal = description["layout"]["ch_names"], description["signal"]
    layout = Layout(**description["layout"] | {"ch_names": names and tuple(names)})
    signal = Signal(**signal | {"band": signal.get("band") and tuple(signal["band"])})
    if (layout.channels, layout.samples) != (signal.channels, signal.samples):
        raise ValueError(f"{DESCRIPTION} gives two shapes for a trial")
    task = TASKS[description["task"]](tuple(description["classes"]))
    tensors, recipes = _unpacked(folder / WEIGHTS, description), description["networks"]
    if {name.partition(".")[0] for name in tensors} - {STUDIED} != set(map(str, range(len(recipes)))):
        raise ValueError(f"{DESCRIPTION} and {WEIGHTS} hold different decoders")
    decoders = [_decoder(folder, each, signal, task, _under(str(n), tensors)) for n, each in enumerate(recipes)]
    lists = {"weights": len(decoders), "adapted_weights": len(decoders), "class_shares": task.width}
    for key, length in lists.items():
        values = description[key]
        if values is not None and not (
            len(values) == length and all(0 <= v < math.inf for v in values) and any(values)
        ):
            raise ValueError(f"'{key}' in {DESCRIPTION} should be {length} numbers that are not negative")
    weights, adapted, shares = (description[key] for key in lists)
    committee, studied = Committee(decoders, weights, adapted, layout.covariance, shares), _under(STUDIED, tensors)
    committee.task = task
    return StoredModel(
        committee.equipped({name: _under(name, studied) for name in {key.rpartition(".")[0] for key in studied}}),
        np.array(description["classes"]),
        layout,
        tuple(description["subjects"]),
        description["aligned"],
        Guidance(**description["adaptation"]),
        description["person"] and _person(folder, description),
        task,
        description["findings"],
    )


def _decoder(folder: Path, recipe: dict[str, Any], signal: Signal, task: Task, tensors: dict[str, Tensor]) -> Decoder:
    if recipe.get("decoder", "network") in ("network", "exact") and recipe["encoder"] not in encoders:
        raise InputError(
            f"The model in {folder} uses the encoder '{recipe['encoder']}', which is not built in. "
            "Import the file that registers it first, or run autotransfer --plugin FILE.py with your command."
        )
    return restore_decoder(recipe, signal, task.width, tensors)


def _person(folder: Path, description: dict[str, Any]) -> Person:
    tensors, stored = _unpacked(folder / PERSON, description), description["person"]
    blend, label = dict(stored["blend"]), tensors["label"]
    states = {name: _under(str(index), tensors) for index, name in enumerate(blend) if name != ZERO_SHOT}
    seen = Readings(tensors["logits"], tensors["coordinates"], None, tensors.get("statistics"))
    if "given" not in tensors:  # format 2 kept no digests
        tensors["given"] = torch.nn.functional.pad(label[is_labelled(label), None], (1, 0))
    kept = {key: stored[key] for key in PERSON_KEYS if key in stored}
    return Person(seen, label, blend=blend, states=states, given=tensors["given"], **kept)


def _check_consistent(model: StoredModel) -> None:
    """Raise a ValueError unless the parts fit each other, as one trial of noise shows."""
    layout, committee, person = model.layout, model.committee, model.person
    if len(set(model.task.outputs)) < model.task.width:
        raise ValueError(f"{DESCRIPTION} names a class twice")
    if layout.ch_names and len(layout.ch_names) != layout.channels:
        raise ValueError(f"{DESCRIPTION} names {len(layout.ch_names)} of {layout.channels} channels")
    if layout.sfreq and layout.sfreq != committee.decoders[0].signal.sfreq:
        raise ValueError(f"{DESCRIPTION} gives two sampling rates")
    noise = np.random.default_rng(0).normal(0, layout.amplitude or 1, (1, layout.channels, layout.samples))
    x = committee.turned_back(torch.tensor(noise, dtype=torch.float32), person.turn if person else 0)
    # A plug-in's adapter may be registered after the model is opened.
    whole = person and all(name in adapters for name in person.states)
    with torch.no_grad():
        logits = person.logits(committee, committee.read(x)) if person and whole else committee.logits(x)
    if logits.shape[1] != model.task.width:
        raise ValueError(f"{DESCRIPTION} names {model.task.width} classes or values, for {logits.shape[1]} outputs")


def model_folder(path: Path) -> Path:
    """The folder that holds model.json: `path`, or the one inside a search's."""
    for folder in (path, path / "model"):
        if (folder / DESCRIPTION).is_file():
            return folder
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a search's --out folder, or its model/ folder.")
    raise InputError(
        f"{path} holds no model ({DESCRIPTION} is missing). If its search has not finished, run the same search again."
    )


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    """It lies outside the folder, which holds nothing but the model, and may not exist yet."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    name = _checksum(f"{user} {folder.resolve()}".encode(errors="replace"))[:2]
    lock = FileLock(Path(tempfile.gettempdir(), f"autotransfer-{user}-model-{name}.lock"), is_singleton=True)
    with lock:
        try:
            yield
        finally:
            if lock.lock_counter == 1:  # whoever waits finds that its file is gone, and opens a new one
                with suppress(OSError):
                    os.unlink(lock.lock_file)


def _packed(tensors: Mapping[str, Tensor]) -> bytes:
    # Copies, as safetensors refuses tensors that share memory.
    copies = {name: value.clone(memory_format=torch.contiguous_format) for name, value in tensors.items()}
    return safetensors.torch.save(copies)


def _unpacked(path: Path, description: Mapping[str, Any]) -> dict[str, Tensor]:
    if (checksum := description["checksums"][path.name]) is None:
        return safetensors.torch.load(path.read_bytes())
    for candidate in (_waiting(path, checksum), path):
        if candidate.is_file() and _checksum(content := candidate.read_bytes()) == checksum:
            return safetensors.torch.load(content)
    raise ValueError(f"{path.name} does not match its checksum" if path.exists() else f"{path.name} is missing")


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _waiting(path: Path, checksum: str) -> Path:
    return path.with_name(f".{path.name}.{checksum[:16]}")


def _prefixed(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {f"{prefix}.{name}": value for name, value in tensors.items()}


def _under(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name[len(prefix) + 1 :]: value for name, value in tensors.items() if name.startswith(f"{prefix}.")}
