"""The import path that MLflow models of format 1 name as their loader. It must keep working."""

from autotransfer.tracking.mlflow_model import _load_pyfunc

__all__ = ["_load_pyfunc"]
