"""What runs in a Ray worker. It needs no database and no shared disk."""

import os
import pickle
import socket
from typing import Any, Self

import numpy as np
import ray
from ray import tune

from autotransfer.execution.messages import GpuCheck, WorkerSetup


class UncopiedBytes:
    """Bytes that can be taken once and are never copied. Tune would print, copy and keep every config and result."""

    def __init__(self, content: bytes) -> None:
        self._content = [content]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def take(self) -> bytes:
        return self._content.pop()


class Worker(tune.Trainable):
    """Runs one fit in each step."""

    def setup(self, config: dict[str, Any], shared: WorkerSetup, buffers: list[np.ndarray]) -> None:  # type: ignore[override]
        """Unpack what `dispatch.py` sent. `buffers` hold the arrays of `shared.work`."""
        here = ray.get_runtime_context().get_node_id()
        shared.apply(next(int(node["Resources"]["CPU"]) for node in ray.nodes() if node["NodeID"] == here))
        import torch

        # The order of a sum, and so the result, would otherwise depend on the number of workers.
        torch.set_num_threads(1)
        self._folder = shared.folder
        self._run_fit, self._data = pickle.loads(shared.work, buffers=buffers)
        self._gpu = None
        if shared.gpu_share:
            self._gpu = GpuCheck(socket.gethostname(), str(torch.__version__), torch.cuda.is_available())

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True

    def step(self) -> dict[str, Any]:
        if self._folder:
            os.chdir(self._folder)
        outcome = self._run_fit(self._data, pickle.loads(self.config["fit"].take()))
        return {"outcome": UncopiedBytes(pickle.dumps(outcome)), "gpu": self._gpu, "done": True}
