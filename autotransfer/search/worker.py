"""What runs in a Ray worker. It needs no database and no shared disk."""

import pickle
from typing import Any, Self

import torch
from ray import tune

from autotransfer.search.plugins import register_packed
from autotransfer.training.dataset import Dataset
from autotransfer.training.fit import Outcome, run_fit


class Parcel:
    """Tune copies every result several times and keeps it to the end. This one is never copied, and opened once."""

    def __init__(self, outcome: Outcome) -> None:
        self._content = [outcome]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def open(self) -> Outcome:
        return self._content.pop()


class Worker(tune.Trainable):
    def setup(self, config: dict[str, Any], data: Dataset, plugins: bytes) -> None:  # type: ignore[override]
        # The order of a sum, and so the result, would otherwise depend on the number of workers.
        torch.set_num_threads(1)
        register_packed(plugins)
        self._data = data

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True

    def step(self) -> dict[str, Any]:
        return {"outcome": Parcel(run_fit(self._data, pickle.loads(self.config["fit"]))), "done": True}
