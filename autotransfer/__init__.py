"""Biosignal classifiers that work on people they have never seen."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from autotransfer.censors.base import Dependence, register_censor
    from autotransfer.encoders.base import Encoder, register_encoder
    from autotransfer.errors import InputError, SearchError
    from autotransfer.estimators import AutoTransferClassifier, CensoredClassifier
    from autotransfer.models.model import load

__all__ = [
    "AutoTransferClassifier",
    "CensoredClassifier",
    "Dependence",
    "Encoder",
    "InputError",
    "SearchError",
    "load",
    "register_censor",
    "register_encoder",
]

# Imported on first use, so that the command line starts without torch and `load` without Ray.
_HOMES = {
    "AutoTransferClassifier": "estimators",
    "CensoredClassifier": "estimators",
    "Dependence": "censors.base",
    "Encoder": "encoders.base",
    "InputError": "errors",
    "SearchError": "errors",
    "load": "models.model",
    "register_censor": "censors.base",
    "register_encoder": "encoders.base",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'autotransfer' has no attribute '{name}'")
    return getattr(import_module(f"autotransfer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
