"""What the dispatcher and the workers tell each other. It passes through Tune's process, which has no torch."""

from dataclasses import dataclass, field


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


@dataclass(frozen=True)
class GpuCheck:
    """Whether the torch of a worker that Ray gave a GPU can use it."""

    host: str
    torch_version: str
    usable: bool
