"""What runs in a Ray worker. It needs no database and no shared disk."""

import os
import pickle
from typing import Any, Self

import numpy as np
from ray import tune


class Parcel:
    """Tune spells out, copies and keeps every config and result. This is never copied, and empty once opened."""

    def __init__(self, content: bytes) -> None:
        self._content = [content]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def open(self) -> bytes:
        return self._content.pop()


class Worker(tune.Trainable):
    def setup(self, config: dict[str, Any], kit: dict[str, Any], buffers: list[np.ndarray]) -> None:  # type: ignore[override]
        """`kit` and `buffers` are what `dispatch.py` packed."""
        os.environ.update(kit["environment"])
        import torch

        from autotransfer.execution.plugins import register_packed

        # The order of a sum, and so the result, would otherwise depend on the number of workers.
        torch.set_num_threads(1)
        register_packed(kit["plugins"])
        self._folder = kit["folder"]
        self._run_fit, self._data = pickle.loads(kit["work"], buffers=buffers)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True

    def step(self) -> dict[str, Any]:
        if self._folder:
            os.chdir(self._folder)
        outcome = self._run_fit(self._data, pickle.loads(self.config["fit"].open()))
        return {"outcome": Parcel(pickle.dumps(outcome)), "done": True}
