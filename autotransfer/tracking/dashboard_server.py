"""The process that serves one dashboard. `dashboards.py` starts it."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

from autotransfer.tracking.children import Parent
from autotransfer.tracking.mirror_files import artifact_root

HOST = "127.0.0.1"
IMPORTANCES = re.compile(r"/api/studies/(\d+)/param_importances")


class _Server(ThreadingMixIn, WSGIServer):
    """A threaded server. optuna-dashboard's own has one thread, which a browser's idle connection blocks."""

    daemon_threads = True


class _Unlogged(WSGIRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


def _serve_optuna(storage: str, port: int) -> None:
    from optuna.storages import RDBStorage
    from optuna_dashboard import wsgi

    from autotransfer.tracking.optuna_study import importances

    database = RDBStorage(storage, {"pool_pre_ping": True})
    dashboard = wsgi(database)

    def with_our_importances(request: dict[str, Any], respond: Any) -> Iterable[bytes]:
        """Answer as the dashboard does, but with the report's importances for a study of ours."""
        asked = IMPORTANCES.fullmatch(request["PATH_INFO"])
        with suppress(KeyError):  # there is no such study
            trials = database.get_all_trials(int(asked[1]), deepcopy=False) if asked else []
            if trials and "stage" in trials[0].user_attrs:
                kinds = {name: type(each).__name__ for trial in trials for name, each in trial.distributions.items()}
                shares = importances(trials).items()
                rows = [{"name": name, "importance": share, "distribution": kinds[name]} for name, share in shares]
                respond("200 OK", [("Content-Type", "application/json")])
                return [json.dumps({"param_importances": [rows]}).encode()]
        return dashboard(request, respond)

    make_server(HOST, port, with_our_importances, _Server, _Unlogged).serve_forever()


def _serve_mlflow(storage: str, port: int) -> None:
    # With its job runners and four workers it takes four times as long to start, and six times the memory.
    os.environ.update(MLFLOW_BACKEND_STORE_URI=storage, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    from mlflow.cli import cli

    flags = ["--host", HOST, "--port", str(port), "--workers", "1", "--uvicorn-opts=--no-access-log"]
    cli(["server", *flags, "--no-serve-artifacts", "--default-artifact-root", artifact_root(Path())])


if __name__ == "__main__":
    settings = Parent().receive()
    os.chdir(settings["folder"])
    {"MLflow": _serve_mlflow, "Optuna": _serve_optuna}[settings["product"]](settings["storage"], settings["port"])
