"""A model on disk: model.json, weights.safetensors and, for a personal one, person.safetensors. None holds code."""

import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from autotransfer.errors import InputError
from autotransfer.features.base import Signal, encoders
from autotransfer.files import write_atomically, write_json
from autotransfer.models.committee import Committee, Readings
from autotransfer.models.decoders.base import Decoder, restore_decoder
from autotransfer.models.person import ZERO_SHOT, Guidance, Person
from autotransfer.trials.tasks import TASKS, Task
from autotransfer.trials.trials import Layout

FORMAT = 2
DESCRIPTION, WEIGHTS, PERSON = "model.json", "weights.safetensors", "person.safetensors"
FORMAT_1_LAYOUT = ("channels", "samples", "sfreq", "ch_names", "recipe", "amplitude")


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
    folder.mkdir(parents=True, exist_ok=True)
    weights: dict[str, Tensor] = {}
    for index, decoder in enumerate(model.committee.decoders):
        weights |= _prefixed(str(index), decoder.tensors())
    _write_tensors(folder / WEIGHTS, weights)
    if person := model.person:
        tensors = {"logits": person.seen.logits, "coordinates": person.seen.coordinates, "label": person.label}
        for index, name in enumerate(person.blend):
            tensors |= _prefixed(str(index), person.states.get(name, {}))
        _write_tensors(folder / PERSON, tensors)
    write_json(folder / DESCRIPTION, _description(model))
    if not person:
        (folder / PERSON).unlink(missing_ok=True)


def _description(model: StoredModel) -> dict[str, Any]:
    """The content of model.json. A model that was read from format 1 is written as it was."""
    committee, layout = model.committee, asdict(model.layout)
    description = {
        "format": 1,
        "classes": model.classes.tolist(),
        "layout": {key: layout[key] for key in FORMAT_1_LAYOUT},
        "signal": asdict(committee.decoders[0].signal),
        "aligned": model.aligned,
        "subjects": model.subjects,
        "networks": [decoder.recipe for decoder in committee.decoders],
    }
    if model.layout.covariance is None and not any(decoder.population for decoder in committee.decoders):
        return description
    person = model.person and {"count": model.person.count, "blend": list(model.person.blend.items())}
    description |= {"findings": model.findings} if model.findings else {}
    return description | {
        "format": FORMAT,
        **({} if model.task.has_classes else {"task": model.task.name}),
        "layout": layout,
        "weights": committee.weights,
        "adapted_weights": committee.adapted_weights,
        "class_shares": committee.class_shares,
        "adaptation": asdict(model.guidance),
        "person": person,
    }


def read_model(path: str | PathLike[str]) -> StoredModel:
    folder = model_folder(Path(path))
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        if description["format"] > FORMAT:
            raise InputError(
                f"{folder} holds a model of format {description['format']}, and this version reads up to {FORMAT}. "
                "Upgrade AutoTransfer."
            )
        names = description["layout"]["ch_names"]
        layout = Layout(**description["layout"] | {"ch_names": names and tuple(names)})
        weights, adapted = description.get("weights"), description.get("adapted_weights")
        shares = description.get("class_shares")
        return StoredModel(
            Committee(_read_decoders(folder, description), weights, adapted, layout.covariance, shares),
            np.array(description["classes"]),
            layout,
            tuple(description["subjects"]),
            description["aligned"],
            Guidance(**description.get("adaptation", {})),
            _read_person(folder, description["person"]) if description.get("person") else None,
            TASKS[description.get("task", "classification")](tuple(description["classes"])),
            description.get("findings", {}),
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
        raise InputError(
            f"The model in {folder} is damaged ({type(error).__name__}: {str(error).splitlines()[0]}). "
            "Copy it again, or run its search again to rewrite it."
        ) from None


def _read_decoders(folder: Path, description: dict[str, Any]) -> list[Decoder]:
    weights = safetensors.torch.load((folder / WEIGHTS).read_bytes())
    signal, classes, decoders = Signal(**description["signal"]), len(description["classes"]), []
    for index, recipe in enumerate(description["networks"]):
        if recipe["encoder"] not in encoders:
            raise InputError(
                f"The model in {folder} uses the encoder '{recipe['encoder']}', which is not built in. "
                "Import the file that registers it first, or run autotransfer --plugin FILE.py with your command."
            )
        decoders.append(restore_decoder(recipe, signal, classes, _under(str(index), weights)))
    return decoders


def _read_person(folder: Path, description: dict[str, Any]) -> Person:
    tensors, blend = safetensors.torch.load((folder / PERSON).read_bytes()), dict(description["blend"])
    states = {name: _under(str(index), tensors) for index, name in enumerate(blend) if name != ZERO_SHOT}
    seen = Readings(tensors["logits"], tensors["coordinates"])
    return Person(seen, tensors["label"], description["count"], blend, states)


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


def _write_tensors(path: Path, tensors: dict[str, Tensor]) -> None:
    # Copies, as safetensors refuses tensors that share memory.
    copies = {name: value.clone(memory_format=torch.contiguous_format) for name, value in tensors.items()}
    write_atomically(path, safetensors.torch.save(copies))


def _prefixed(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {f"{prefix}.{name}": value for name, value in tensors.items()}


def _under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.split(".", 1)[1]: value for name, value in tensors.items() if name.startswith(f"{prefix}.")}
