"""Environment switches that keep Ray and MLflow from calling out. They must be set before either is imported."""

import os

SILENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}
# Without it Ray finds its own address through a public IP and binds there. It also forbids joining a cluster.
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def stay_silent() -> None:
    os.environ.update(SILENT)


def stay_local() -> None:
    os.environ.update(SILENT | LOOPBACK_ONLY)
