"""The loader that `mlflow.pyfunc.load_model` calls. Logged models name this module, so it must keep its name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.models.model import Model, load
from autotransfer.registry import load_plugin


class Predictor:
    def __init__(self, model: Model) -> None:
        self._model = model

    def predict(self, model_input: Any, params: Any = None) -> np.ndarray:
        """`model_input` is (trials, channels, samples), or a dict of that as `X` and each trial's `subject`."""
        if isinstance(model_input, Mapping):
            return self._model.predict(model_input["X"], model_input.get("subject"))
        return self._model.predict(model_input)

    def get_raw_model(self) -> Model:
        return self._model


def _load_pyfunc(path: str) -> Predictor:
    for plugin in sorted(Path(path).parent.glob("plugins/*/*.py")):
        load_plugin(plugin)
    return Predictor(load(path))
