"""What the dispatcher and the workers tell each other. It passes through Tune's process, which has no torch."""

import os
from dataclasses import dataclass, field

from autotransfer.trials.memory import MEMORY_VARIABLE, memory_budget


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker gets once, before its first fit.

    `folder` is its current directory, if it has the user's disk. `plugins` and `work` are pickled: the outside
    components, and the function that runs a fit with the trials.
    """

    gpu_share: float
    environment: dict[str, str]
    folder: str | None
    plugins: bytes = field(repr=False)
    work: bytes = field(repr=False)

    def apply(self, sharing: int) -> None:
        """Take on the variables and components, and a share of the memory that `sharing` workers have on this node."""
        os.environ.pop(MEMORY_VARIABLE, None)
        os.environ.update(self.environment)
        os.environ[MEMORY_VARIABLE] = f"{memory_budget() // sharing // 1024}KiB"
        if self.plugins:
            from autotransfer.execution.plugins import register_packed

            register_packed(self.plugins)


def budget_variable() -> dict[str, str]:
    """`--memory` if it was given, which holds for each node."""
    return {MEMORY_VARIABLE: os.environ[MEMORY_VARIABLE]} if MEMORY_VARIABLE in os.environ else {}


@dataclass(frozen=True)
class GpuCheck:
    """Whether the torch of a worker that Ray gave a GPU can use it."""

    host: str
    torch_version: str
    usable: bool
