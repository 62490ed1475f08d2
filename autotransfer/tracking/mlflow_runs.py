"""A search in MLflow: an experiment with a parent run, and under it a run for each fit of the ledger."""

import json
import os
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mlflow
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunInfo, RunTag

from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record, Search
from autotransfer.tracking import addresses, run_contents
from autotransfer.tracking.mirror_files import MLFLOW_DB, artifact_root, create_embedded, point_artifacts_here
from autotransfer.tracking.model_export import export_model

PARENT = "mlflow.parentRunId"
# Opens the experiment on its runs, not on the pages for language models.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}
FILES = ("summary.json", "report.html", "scores.csv", "space.yaml")
MAX_TEXT = 4000
PAGE = 500


class MlflowRuns:
    """The copy of a search in MLflow, made from within the search's folder.

    What is already there is read from MLflow itself, so any write may be cut off.
    """

    def __init__(self, uri: str | None, ledger: Ledger, search: Search) -> None:
        self._ledger = ledger
        self._subjects = run_contents.metric_names(search.data["subjects"])
        self._client = _connect(uri)
        # A server chooses the place itself. Without one, MLflow would write into the current directory.
        artifacts = None if uri and addresses.is_web(uri) else artifact_root(Path())
        self._experiment = self._open_experiment(search.title, artifacts)
        self._parent = self._find_or_start(search)
        self._logged: dict[str, list[RunInfo]] = {}
        for run in self._runs(f"tags.`{PARENT}` = '{self._parent}'"):
            self._logged.setdefault(run.data.tags.get("fit", ""), []).append(run.info)
        self._configs: dict[str, dict[str, Any]] = {}
        self._read = 0
        self._waiting: deque[Record] = deque()

    def advance(self) -> bool:
        if not self._waiting and (records := self._ledger.records(after=self._read)):
            self._read = records[-1].number
            self._waiting.extend({record.key: record for record in records}.values())
        if not self._waiting:
            return False
        self._log_fit(self._waiting.popleft())
        return True

    def end(self, caught_up: bool) -> None:
        search = self._ledger.search()
        assert search is not None
        if caught_up:
            self._match_ledger()
        parent = self._client.get_run(self._parent)
        status = "FAILED" if search.state == "failed" else "KILLED"
        if search.state == "finished" and caught_up:
            self._log_results(parent, search)
            status = "FINISHED"
        if search.error:
            self._client.set_tag(self._parent, "error", search.error[:MAX_TEXT])
        elif "error" in parent.data.tags:
            self._client.delete_tag(self._parent, "error")
        if parent.info.status not in ("FINISHED", status):
            self._client.set_terminated(self._parent, status)

    def _match_ledger(self) -> None:
        """Leave exactly the ledger's fits, some of which a resumed search may have dropped or renamed."""
        records = {run_contents.fit_name(record): record for record in self._ledger.records()}
        for name in self._logged.keys() - records.keys() - {""}:
            for run in self._logged.pop(name):
                self._client.delete_run(run.run_id)
        for name, record in records.items():
            if [run.start_time for run in self._logged.get(name, ())] != [_start_of(record)]:
                self._log_fit(record)
        # A request that timed out here may still have been carried out there, after its repeat.
        for stray in list(self._runs("attributes.status = 'RUNNING'")):
            if stray.info.run_id != self._parent and stray.data.tags.get("search") == self._ledger.id:
                self._client.delete_run(stray.info.run_id)

    def _open_experiment(self, name: str, artifacts: str | None) -> str:
        """The experiment's id. One that was deleted keeps its name and takes no runs, so it is restored."""
        found = self._client.get_experiment_by_name(name)
        if found is None:
            return str(self._client.create_experiment(name, artifacts, EXPERIMENT_TAGS))
        if found.lifecycle_stage == "deleted":
            self._client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)

    def _find_or_start(self, search: Search) -> str:
        parents = list(self._runs("tags.kind = 'search'"))
        if parents:
            parent = min(parents, key=lambda run: (not run.data.params, run.info.run_id))
        else:
            tags = {"kind": "search", "search": search.id, "space": search.settings["space_name"]}
            parent = self._client.create_run(self._experiment, _milliseconds(search.started), tags, search.name)
        run_id: str = parent.info.run_id
        if not parent.data.params:
            self._client.log_batch(run_id, params=_params(run_contents.search_parameters(search)))
        current = self._ledger.search()
        if current and current.state == "running":
            self._client.update_run(run_id, "RUNNING")
        return run_id

    def _runs(self, condition: str) -> Iterator[Run]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], condition, max_results=PAGE, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _log_fit(self, record: Record) -> None:
        """Leave one run for the fit, with this record's result.

        Every value and time comes from the ledger. So a run's start tells whether it shows this record or one that it
        replaced, and a run that was cut off is just written again: MLflow drops exact repeats.
        """
        name, started, finished = run_contents.fit_name(record), _start_of(record), _milliseconds(record.finished)
        found = sorted(self._logged.get(name, ()), key=lambda run: run.status == "RUNNING")
        run = next((run for run in found if run.start_time == started), None)
        for other in found:
            if other is not run:
                self._client.delete_run(other.run_id)
        if run is None:
            tags = {PARENT: self._parent, "kind": "fit", "search": self._ledger.id, "fit": name, "stage": record.stage}
            if record.error:
                tags["error"] = record.error[:MAX_TEXT]
            run = self._client.create_run(self._experiment, started, tags, name).info
        self._logged[name] = [run]
        if run.status != "RUNNING":
            return
        if record.config not in self._configs:
            self._configs[record.config] = self._ledger.config(record.config)
        scalars = run_contents.fit_metrics(record, self._subjects)
        metrics = [Metric(key, value, finished, 0) for key, value in scalars.items()]
        for key, curve in record.curves.items():
            metrics += [Metric(key, value, finished, epoch) for epoch, value in enumerate(curve, 1)]
        parameters = run_contents.fit_parameters(record, self._configs[record.config])
        self._client.log_batch(run.run_id, metrics, _params(parameters), synchronous=True)
        self._client.set_terminated(run.run_id, "FAILED" if record.error else "FINISHED", finished)

    def _log_results(self, parent: Run, search: Search) -> None:
        """Log the summary, files and model. An extended search adds a step to each figure that moved."""
        summary = json.loads(Path("summary.json").read_bytes())
        now, fits = _milliseconds(time.time()), sum(summary["fits"].values())
        figures = run_contents.search_metrics(summary).items()
        metrics = [Metric(key, value, now, fits) for key, value in figures if parent.data.metrics.get(key) != value]
        self._client.log_batch(self._parent, metrics, tags=[RunTag("selected", summary["selected"]["id"])])
        for name in filter(os.path.exists, FILES):
            self._client.log_artifact(self._parent, name)
        with tempfile.TemporaryDirectory() as scratch:
            export_model(Path("model"), Path(scratch))
            self._client.log_artifacts(self._parent, scratch, "model")


def _connect(uri: str | None) -> MlflowClient:
    if uri is None:
        uri = create_embedded(MLFLOW_DB, MlflowClient)
        point_artifacts_here(Path())
    elif addresses.is_web(uri):
        if login := addresses.login(uri):
            os.environ["MLFLOW_TRACKING_USERNAME"], os.environ["MLFLOW_TRACKING_PASSWORD"] = login
        uri = addresses.public(uri)
    mlflow.set_tracking_uri(uri)
    return MlflowClient(uri)


def _params(values: dict[str, Any]) -> list[Param]:
    return [Param(key, str(value)[:MAX_TEXT]) for key, value in values.items()]


def _start_of(record: Record) -> int:
    return _milliseconds(record.finished - record.seconds)


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)
