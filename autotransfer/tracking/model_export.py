"""Write a search's model in MLflow's format, with the code that runs it.

This package is on no public index, so a requirement that named it would fail or install a stranger's package.
"""

import platform
import shutil
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import mlflow.pyfunc
import yaml
from mlflow.models import Model

from autotransfer.tracking.package_copy import copy_package

LOADER = "autotransfer.tracking.mlflow_model"
# What loading and predicting may import. An optional package is required only where the search had it.
PACKAGES = (
    "mlflow",
    "mne",
    "numpy",
    "pandas",
    "pydantic",
    "pywavelets",
    "pyyaml",
    "safetensors",
    "scikit-learn",
    "scipy",
    "threadpoolctl",
    "torch",
)


def export_model(model: Path, target: Path) -> None:
    """Write the MLflow model `target` from the saved model in the folder `model`.

    `mlflow.pyfunc.save_model` writes the same files, but first spends over a second on listing every installed file.
    """
    shutil.copytree(model, target / "data" / "model")
    copy_package(target / "code")
    python, requirements = platform.python_version(), _requirements()
    conda = {"name": "mlflow-env", "channels": ["conda-forge"]}
    environments = {
        "conda.yaml": conda | {"dependencies": [f"python={python}", "pip", {"pip": requirements}]},
        "python_env.yaml": {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]},
    }
    for name, content in environments.items():
        (target / name).write_text(yaml.safe_dump(content))
    (target / "requirements.txt").write_text("\n".join(requirements) + "\n")
    description = Model()
    mlflow.pyfunc.add_to_model(
        description, LOADER, data="data/model", code="code", conda_env="conda.yaml", python_env="python_env.yaml"
    )
    description.save(str(target / "MLmodel"))


def _requirements() -> list[str]:
    """The installed versions, without a build's label such as +cpu, which the public index does not have."""
    pinned = []
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            pinned.append(f"{name}=={version(name).partition('+')[0]}")
    return pinned
