"""The MLflow UI and optuna-dashboard for one search, on loopback."""

import json
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from http.client import HTTPConnection, HTTPException
from typing import NoReturn
from urllib.parse import urlencode

from autotransfer.errors import InputError, SearchError
from autotransfer.processes import Guarded
from autotransfer.progress import Observer
from autotransfer.request import Services
from autotransfer.store.folder import RunFolder
from autotransfer.tracking import addresses, dashboard_server
from autotransfer.tracking.children import start_child
from autotransfer.tracking.dashboard_server import HOST
from autotransfer.tracking.mirror_files import (
    MLFLOW_DB,
    OPTUNA_DB,
    Note,
    embedded_url,
    missing_databases,
    point_artifacts_here,
)

USUAL_PORTS = {"MLflow": 5000, "Optuna": 8080}
POLL_SECONDS = 0.25
# Without it MLflow opens its pages for language models, which have no table of runs.
RUNS_VIEW = {"workflowType": "machine_learning"}
SELECTION_VIEW = {
    "searchFilter": "tags.kind != 'fit'",
    "orderByKey": "metrics.`validation_q25`",
    "orderByAsc": "false",
}


@dataclass(frozen=True)
class _Server:
    product: str
    port: int
    storage: str = field(repr=False)
    process: Guarded

    @property
    def listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def check(self) -> None:
        if self.process.wait(0) is not None:
            lines = self.process.log.read_text(errors="replace").strip().splitlines()
            ending = addresses.redact(" ".join(" ".join(lines[-4:]).split()), self.storage)
            raise SearchError(f"The {self.product} dashboard stopped. Its log ends: {ending or 'none'}")


def serve(
    folder: RunFolder,
    services: Services,
    ports: dict[str, int | None],
    observer: Observer,
    announce: Callable[[str, str], object],
) -> NoReturn:
    """Serve both dashboards until interrupted. Once both answer, `announce` gets each product and its address."""
    folder.marker()
    chosen = _free_ports(ports)
    services = _filled_mirrors(folder, services, observer)
    storages = {"Optuna": services.optuna_storage or embedded_url(OPTUNA_DB)}
    uri = services.tracking_uri
    if not uri:
        point_artifacts_here(folder.path)
    if not (uri and addresses.is_web(uri)):
        storages["MLflow"] = uri or embedded_url(MLFLOW_DB)
    observer.say("Starting the dashboards.")
    with ExitStack() as stack:
        servers = []
        for product, storage in storages.items():
            process = stack.enter_context(start_child(dashboard_server.__name__))
            port = chosen[product]
            process.send({"folder": str(folder.path.resolve()), "product": product, "storage": storage, "port": port})
            servers.append(_Server(product, port, storage, process))
        while not all(server.listens for server in servers):
            _watch(servers)
        if uri and addresses.is_web(uri):
            announce("MLflow", addresses.public(uri))
        else:
            announce("MLflow", f"http://{HOST}:{chosen['MLflow']}{_runs_page(folder, services, chosen['MLflow'])}")
        announce("Optuna", f"http://{HOST}:{chosen['Optuna']}")
        observer.say("Ctrl-C stops them.")
        while True:
            _watch(servers)


def _watch(servers: list[_Server]) -> None:
    time.sleep(POLL_SECONDS)
    for server in servers:
        server.check()


def _free_ports(asked: dict[str, int | None]) -> dict[str, int]:
    """A port for each product: the one asked for, else the usual one, or any if that is taken."""
    chosen = {}
    with ExitStack() as held:
        for product, port in sorted(asked.items(), key=lambda item: item[1] is None):
            try:
                listener = socket.create_server((HOST, USUAL_PORTS[product] if port is None else port))
            except OSError as error:
                if port is not None:
                    cause = str(error.strerror).split(" (")[0].lower()
                    raise InputError(
                        f"Port {port} cannot be used for {product}: {cause}. "
                        f"Choose another with --{product.lower()}-port."
                    ) from None
                listener = socket.create_server((HOST, 0))
            chosen[product] = held.enter_context(listener).getsockname()[1]
    return chosen


def _filled_mirrors(folder: RunFolder, given: Services, observer: Observer) -> Services:
    """Where the search is mirrored; `given` supplies passwords. If no search is at work, they are caught up first."""
    waiting = copied = False
    while True:
        note = Note.read(folder.path)
        uri = addresses.checked(note.tracking_uri and (given.tracking_uri or note.tracking_uri), "--tracking-uri")
        storage = note.optuna_storage and (given.optuna_storage or note.optuna_storage)
        services = replace(given, tracking_uri=uri, optuna_storage=addresses.checked(storage, "--optuna-storage"))
        missing, searching = missing_databases(folder.path, services), folder.in_use
        if not missing and (searching or copied or note.complete):
            return services
        if searching:
            if not waiting:
                observer.say(f"Waiting for the search to create {' and '.join(missing)}.")
            waiting, copied = True, False
            time.sleep(POLL_SECONDS)
        elif copied:
            raise SearchError(f"{folder.path / missing[0]} could not be created, so there is nothing to show.")
        else:
            from autotransfer.tracking.mirrors import catch_up

            observer.say("Copying what MLflow and Optuna lack from the ledger.")
            catch_up(folder, services, observer)
            copied = True


def _runs_page(folder: RunFolder, services: Services, port: int) -> str:
    """The end of the address of this search's runs, or of all experiments if MLflow or the ledger cannot say yet."""
    with suppress(SearchError, OSError, HTTPException, KeyError, ValueError):
        ledger = folder.ledger(services.storage)
        with ledger, closing(HTTPConnection(HOST, port, timeout=30)) as connection:
            if search := ledger.search():
                query = urlencode({"experiment_name": search.title})
                connection.request("GET", f"/api/2.0/mlflow/experiments/get-by-name?{query}")
                experiment = json.load(connection.getresponse())["experiment"]["experiment_id"]
                view = RUNS_VIEW | (SELECTION_VIEW if search.state == "finished" else {})
                return f"/#/experiments/{experiment}/runs?{urlencode(view)}"
    return f"/#/experiments?{urlencode(RUNS_VIEW)}"
