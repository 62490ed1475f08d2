"""Components from outside the package, carried to workers that cannot import them.

Readers stay behind: a worker gets trials, never files, and need not have a reader's libraries.
"""

import pickle
import sys
from typing import Any

import cloudpickle

from autotransfer.candidates.estimators.own import own_candidates
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.evolution.base import evolutions
from autotransfer.candidates.networks.policies.base import policies
from autotransfer.features.base import encoders
from autotransfer.models.adapters.base import adapters
from autotransfer.models.decoders.baseline import baselines

REGISTRIES: dict[str, Any] = {
    registry.kind: registry
    for registry in (censors, encoders, adapters, evolutions, policies, baselines, own_candidates)
}


def pack_external() -> bytes:
    """Pickle the outside components by value, with whatever else of their file they use."""
    external = {kind: registry.external() for kind, registry in REGISTRIES.items()}
    names = {component.__module__ for components in external.values() for component in components.values()}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(external))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def register_packed(packed: bytes) -> None:
    for kind, components in pickle.loads(packed).items():
        for name, component in components.items():
            REGISTRIES[kind].register(name)(component)
