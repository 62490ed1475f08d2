"""A model on disk: model.json and weights.safetensors. Nothing in it is code or pickle."""

import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from autotransfer.data.trials import Layout
from autotransfer.encoders.base import Signal, encoders
from autotransfer.errors import InputError
from autotransfer.files import write_atomically, write_json
from autotransfer.models.architecture import Architecture
from autotransfer.models.network import Network

FORMAT = 1
DESCRIPTION, WEIGHTS = "model.json", "weights.safetensors"


class StoredModel(NamedTuple):
    networks: list[Network]
    classes: np.ndarray
    layout: Layout
    subjects: tuple[str, ...]
    aligned: bool


def weights_of(network: Network) -> dict[str, Tensor]:
    return {name: value.detach().cpu().contiguous() for name, value in network.state_dict().items()}


def restore_network(config: Architecture, signal: Signal, classes: int, weights: dict[str, Tensor]) -> Network:
    with torch.random.fork_rng([]):
        network = Network(config, signal, classes)
    network.load_state_dict(weights)
    return network


def write_model(model: StoredModel, path: str | PathLike[str]) -> None:
    folder = Path(path)
    if folder.is_file():
        raise InputError(f"{folder} is a file, and a model is a folder. Choose another path.")
    folder.mkdir(parents=True, exist_ok=True)
    weights = {
        f"{index}.{name}": value.clone()
        for index, network in enumerate(model.networks)
        for name, value in weights_of(network).items()
    }
    description = {
        "format": FORMAT,
        "classes": model.classes.tolist(),
        "layout": asdict(model.layout),
        "signal": asdict(model.networks[0].signal),
        "aligned": model.aligned,
        "subjects": model.subjects,
        "networks": [network.recipe for network in model.networks],
    }
    write_atomically(folder / WEIGHTS, safetensors.torch.save(weights))
    write_json(folder / DESCRIPTION, description)


def read_model(path: str | PathLike[str]) -> StoredModel:
    folder = _model_folder(Path(path))
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        if description["format"] > FORMAT:
            raise InputError(
                f"{folder} holds a model of format {description['format']}, and this version reads up to {FORMAT}. "
                "Upgrade AutoTransfer."
            )
        weights = safetensors.torch.load((folder / WEIGHTS).read_bytes())
        signal, classes, layout = Signal(**description["signal"]), description["classes"], description["layout"]
        networks = []
        for index, config in enumerate(description["networks"]):
            if config["encoder"] not in encoders:
                raise InputError(
                    f"The model in {folder} uses the encoder '{config['encoder']}', which is not built in. "
                    "Import the file that registers it first, or run autotransfer --plugin FILE.py with your command."
                )
            own = {name.split(".", 1)[1]: value for name, value in weights.items() if name.startswith(f"{index}.")}
            architecture = Architecture.parse(
                {key: config[key] for key in Architecture.model_fields}, str(folder / DESCRIPTION)
            )
            networks.append(restore_network(architecture, signal, len(classes), own))
            networks[-1].recipe = config
        layout["ch_names"] = layout["ch_names"] and tuple(layout["ch_names"])
        subjects = tuple(description["subjects"])
        return StoredModel(networks, np.array(classes), Layout(**layout), subjects, description["aligned"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
        raise InputError(
            f"The model in {folder} is damaged ({type(error).__name__}: {str(error).splitlines()[0]}). "
            "Copy it again, or run its search again to rewrite it."
        ) from None


def _model_folder(path: Path) -> Path:
    for folder in (path, path / "model"):
        if (folder / DESCRIPTION).is_file():
            return folder
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a search's --out folder, or its model/ folder.")
    raise InputError(
        f"{path} holds no model ({DESCRIPTION} is missing). If its search has not finished, run the same search again."
    )
