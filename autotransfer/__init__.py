"""Biosignal classifiers that work on people they have never seen."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from autotransfer.censors.base import Dependence, register_censor
    from autotransfer.data.read import read
    from autotransfer.data.trials import Trials
    from autotransfer.encoders.base import Encoder, register_encoder
    from autotransfer.errors import InputError, SearchError
    from autotransfer.estimators import AutoTransferClassifier, CensoredClassifier
    from autotransfer.live.decisions import Decision
    from autotransfer.live.decoder import LiveDecoder
    from autotransfer.models.adapters.base import Adapter, register_adapter
    from autotransfer.models.committee import Readings
    from autotransfer.models.model import Model, load

__all__ = [
    "Adapter",
    "AutoTransferClassifier",
    "CensoredClassifier",
    "Decision",
    "Dependence",
    "Encoder",
    "InputError",
    "LiveDecoder",
    "Model",
    "Readings",
    "SearchError",
    "Trials",
    "load",
    "read",
    "register_adapter",
    "register_censor",
    "register_encoder",
]

# Imported on first use, so that the command line starts without torch and `load` without Ray.
_HOMES = {
    "Adapter": "models.adapters.base",
    "AutoTransferClassifier": "estimators",
    "CensoredClassifier": "estimators",
    "Decision": "live.decisions",
    "Dependence": "censors.base",
    "Encoder": "encoders.base",
    "InputError": "errors",
    "LiveDecoder": "live.decoder",
    "Model": "models.model",
    "Readings": "models.committee",
    "SearchError": "errors",
    "Trials": "data.trials",
    "load": "models.model",
    "read": "data.read",
    "register_adapter": "models.adapters.base",
    "register_censor": "censors.base",
    "register_encoder": "encoders.base",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'autotransfer' has no attribute '{name}'")
    return getattr(import_module(f"autotransfer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
