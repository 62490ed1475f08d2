"""How many fits a cluster's nodes can run at once."""

import math
from collections.abc import Mapping, Sequence

from autotransfer.errors import InputError

Nodes = Sequence[Mapping[str, float]]
"""Each living node's resources, by Ray's names."""

# One small network leaves most of a GPU idle.
DEFAULT_SHARE = 0.25
SMALLEST_SHARE = 0.01


def gpu_share(nodes: Nodes, asked: float | None) -> float:
    """Each fit's share of a GPU. A request that these nodes cannot meet is refused."""
    if asked and not SMALLEST_SHARE <= asked <= 1:
        raise InputError(
            f"--gpus-per-trial {asked:g} cannot be met: a fit uses one GPU or a share of it. "
            f"Pass a number from {SMALLEST_SHARE} to 1, or 0 for none."
        )
    if not places(nodes, 0):
        raise InputError("No node of the Ray cluster offers a CPU, so no fit could start. Start a worker node first.")
    if asked is None:
        return DEFAULT_SHARE if places(nodes, DEFAULT_SHARE) else 0
    if not places(nodes, asked):
        raise InputError(
            f"--gpus-per-trial {asked:g} cannot be met: Ray finds no node with a GPU and a CPU. "
            "Leave the flag out, or add such a node."
        )
    return asked


def places(nodes: Nodes, share: float) -> int:
    """How many fits the nodes have room for. A fit takes one CPU, and its share cannot span two GPUs."""
    return sum(
        int(min(node.get("CPU", 0), int(node.get("GPU", 0)) * math.floor(1 / share + 1e-9) if share else math.inf))
        for node in nodes
    )
