"""Write a search's model in MLflow's format, with the code that runs it.

This package is on no public index, so a requirement that named it would fail or install a stranger's package.
"""

import json
import platform
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from autotransfer.resources import copy_package
from autotransfer.tracking.run_contents import tensor_spec

LOADER = "autotransfer.tracking.mlflow_model"
# What loading and predicting may import. An optional package is required only where the search had it.
PACKAGES = (
    "mlflow",
    "mne",
    "numpy",
    "pandas",
    "pydantic",
    "pyriemann",
    "pywavelets",
    "pyyaml",
    "safetensors",
    "scikit-learn",
    "scipy",
    "skops",
    "threadpoolctl",
    "torch",
)


def export_model(model: Path, target: Path, plugins: Sequence[Path] = ()) -> None:
    """Write the MLflow model `target` from the saved model in the folder `model`, with the `--plugin` files it needs.

    `mlflow.pyfunc.save_model` writes the same files, but its import and its list of installed files take seconds.
    Plugins that `target` already holds stay unless others are given, since `ui` runs without them.
    """
    for stale in ("code", "data/model", *(["data/plugins"] if plugins else [])):
        shutil.rmtree(target / stale, ignore_errors=True)
    shutil.copytree(model, target / "data" / "model")
    for number, plugin in enumerate(plugins):
        folder = target / "data" / "plugins" / f"{number:03}"
        folder.mkdir(parents=True)
        shutil.copyfile(plugin, folder / plugin.name)
    copy_package(target / "code")
    python, requirements = platform.python_version(), _requirements()
    conda = {"name": "mlflow-env", "channels": ["conda-forge"]}
    flavor = {"loader_module": LOADER, "data": "data/model", "code": "code", "python_version": python}
    descriptions = {
        "MLmodel": {
            "flavors": {"python_function": flavor | {"env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"}}},
            "mlflow_version": version("mlflow"),
            "signature": _signature(json.loads((model / "model.json").read_bytes())),
            # It tells MLflow that the model checks its input itself. MLflow would refuse float64, and a dict.
            "is_signature_from_type_hint": True,
            "model_uuid": uuid.uuid4().hex,
            "utc_time_created": datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S.%f"),
        },
        "conda.yaml": conda | {"dependencies": [f"python={python}", "pip", {"pip": requirements}]},
        "python_env.yaml": {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]},
    }
    for name, content in descriptions.items():
        (target / name).write_text(yaml.safe_dump(content))
    (target / "requirements.txt").write_text("\n".join(requirements) + "\n")


def _signature(description: dict[str, Any]) -> dict[str, str]:
    """The arrays that `predict` takes and gives."""
    layout, outputs = description["layout"], description["classes"]
    answer = tensor_spec(np.array(outputs).dtype, [-1])
    if description.get("task") == "regression":
        answer = tensor_spec(np.float64, [-1] if len(outputs) == 1 else [-1, len(outputs)])
    trials = tensor_spec(np.float32, [-1, layout["channels"], layout["samples"]])
    return {"inputs": json.dumps([trials]), "outputs": json.dumps([answer])}


def _requirements() -> list[str]:
    """The installed versions, without a build's label such as +cpu, which the public index does not have."""
    pinned = []
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            pinned.append(f"{name}=={version(name).partition('+')[0]}")
    return pinned
