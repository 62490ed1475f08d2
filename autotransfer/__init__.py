"""Biosignal models that work on people they have never seen.

`read` cuts recordings into `Trials`, and `simulate` makes some up. `AutoTransferClassifier` and `AutoTransferRegressor`
search for the best model, and `CensoredClassifier` trains one config. `load` opens a saved `Model`, which predicts and
adapts to a new person, and which a `LiveDecoder` applies to a stream. The `register_` functions add your own parts.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from autotransfer.candidates.estimators.own import register_candidate
    from autotransfer.candidates.networks.censors.base import Dependence, register_censor
    from autotransfer.errors import InputError, SearchError
    from autotransfer.estimators import AutoTransferClassifier, AutoTransferRegressor, CensoredClassifier
    from autotransfer.features.base import Encoder, register_encoder
    from autotransfer.live.decisions import Decision
    from autotransfer.live.decoder import LiveDecoder
    from autotransfer.models.adapters.base import Adapter, register_adapter
    from autotransfer.models.committee import Readings
    from autotransfer.models.model import Model, load
    from autotransfer.reading.read import read
    from autotransfer.reading.readers.base import DataFile, Reader, register_reader
    from autotransfer.reading.recording import Event, Recording
    from autotransfer.trials.simulate import simulate
    from autotransfer.trials.trials import Trials

__all__ = [
    "Adapter",
    "AutoTransferClassifier",
    "AutoTransferRegressor",
    "CensoredClassifier",
    "DataFile",
    "Decision",
    "Dependence",
    "Encoder",
    "Event",
    "InputError",
    "LiveDecoder",
    "Model",
    "Reader",
    "Readings",
    "Recording",
    "SearchError",
    "Trials",
    "load",
    "read",
    "register_adapter",
    "register_candidate",
    "register_censor",
    "register_encoder",
    "register_reader",
    "simulate",
]

# Imported on first use, so that the command line starts without torch and `load` without Ray.
_HOMES = {
    "Adapter": "models.adapters.base",
    "AutoTransferClassifier": "estimators",
    "AutoTransferRegressor": "estimators",
    "CensoredClassifier": "estimators",
    "DataFile": "reading.readers.base",
    "Decision": "live.decisions",
    "Dependence": "candidates.networks.censors.base",
    "Encoder": "features.base",
    "Event": "reading.recording",
    "InputError": "errors",
    "LiveDecoder": "live.decoder",
    "Model": "models.model",
    "Reader": "reading.readers.base",
    "Readings": "models.committee",
    "Recording": "reading.recording",
    "SearchError": "errors",
    "Trials": "trials.trials",
    "load": "models.model",
    "read": "reading.read",
    "register_adapter": "models.adapters.base",
    "register_candidate": "candidates.estimators.own",
    "register_censor": "candidates.networks.censors.base",
    "register_encoder": "features.base",
    "register_reader": "reading.readers.base",
    "simulate": "trials.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'autotransfer' has no attribute '{name}'")
    return getattr(import_module(f"autotransfer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
