"""A search in MLflow: an experiment with a parent run, and under it a run for each fit and each candidate."""

import hashlib
import json
import os
import re
import shutil
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record, Search
from autotransfer.tracking import mlflow_file, run_contents
from autotransfer.tracking.mirror_files import MLFLOW_DB, create_embedded, point_artifacts_here
from autotransfer.tracking.mlflow_store import Experiment, Measurement, Run
from autotransfer.tracking.model_export import export_model

PARENT = "mlflow.parentRunId"
FILES = ("summary.json", "report.html", "figures.csv", "scores.csv", "leaderboard.csv", "space.yaml")
MAX_TEXT, MAX_NAME = 4000, 250


class MlflowRuns:
    """The copy of a search in MLflow, made from within the search's folder.

    What is already there is read from MLflow itself, so any write may be cut off. `plugins` are the files that the
    logged model needs beside this package.
    """

    def __init__(self, uri: str | None, ledger: Ledger, search: Search, plugins: Sequence[str] = ()) -> None:
        self._ledger = ledger
        self._plugins = [Path(file) for file in plugins]
        self._subjects = run_contents.metric_names(search.data.subjects)
        self._measure = search.data.task.measure
        self._data = run_contents.data_set(search)
        self._experiment = _open_experiment(uri, search.title)
        self._parent = self._find_or_start(search)
        self._logged: dict[str, list[Run]] = {}
        for run in self._experiment.runs(PARENT, self._parent):
            self._logged.setdefault(run.tags.get("fit", ""), []).append(run)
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
        parent = next((run for run in self._experiment.runs("kind", "search") if run.id == self._parent), None)
        if parent is None:
            raise LookupError("the search's run was deleted")  # opened anew, the mirror restores or replaces it
        status = "FAILED" if search.state == "failed" else "KILLED"
        if search.state == "finished" and caught_up:
            self._log_results()
            status = "FINISHED"
        if search.error or "error" in parent.tags:
            self._experiment.set_tag(self._parent, "error", search.error[:MAX_TEXT] if search.error else None)
        if parent.status not in ("FINISHED", status):
            self._experiment.set_status(self._parent, status, _milliseconds(time.time()))

    def _match_ledger(self) -> None:
        """Leave exactly the ledger's fits, some of which a resumed search may have dropped or renamed."""
        records = {run_contents.fit_name(record): record for record in self._ledger.records()}
        for name in self._logged.keys() - records.keys() - {""}:
            for run in self._logged.pop(name):
                self._experiment.delete_run(run.id)
        for name, record in records.items():
            if [run.start for run in self._logged.get(name, ())] != [_start_of(record)]:
                self._log_fit(record)
        # A request that timed out here may still have been carried out there, after its repeat.
        for stray in self._experiment.runs("search", self._ledger.id, only_running=True):
            if stray.id != self._parent:
                self._experiment.delete_run(stray.id)
        self._tag_reuses()

    def _tag_reuses(self) -> None:
        """Name, on a fit's one run, the later stages that count it as their own too."""
        stages = run_contents.reusing_stages(self._ledger.reused())
        for record in self._ledger.records():
            (run,), wanted = self._logged[run_contents.fit_name(record)], stages.get(record.number)
            if run.tags.get("reused_in") != wanted:
                self._experiment.set_tag(run.id, "reused_in", wanted)

    def _find_or_start(self, search: Search) -> str:
        parents = self._experiment.runs("kind", "search")
        parent = min(parents, key=lambda run: (not run.has_parameters, run.id), default=None)
        if parent is None:
            tags = {"kind": "search", "search": search.id, "space": search.settings.space_name}
            parent = self._start(search.name, _milliseconds(search.started), tags)
        if not parent.has_parameters:
            self._experiment.log(parent.id, [], _texts(run_contents.search_parameters(search)))
        self._experiment.log_data(parent.id, self._data)
        current = self._ledger.search()
        if current and current.state == "running":
            self._experiment.set_status(parent.id, "RUNNING")
        return parent.id

    def _start(self, name: str, start: int, tags: dict[str, str]) -> Run:
        return Run(self._experiment.start_run(name, start, tags), "RUNNING", start, tags)

    def _log_fit(self, record: Record) -> None:
        """Leave one run for the fit, with this record's result.

        Every value and time comes from the ledger. So a run's start tells whether it shows this record or one that it
        replaced, and a run that was cut off is just written again: MLflow drops exact repeats.
        """
        name, started, finished = run_contents.fit_name(record), _start_of(record), _milliseconds(record.finished)
        found = sorted(self._logged.get(name, ()), key=lambda run: run.status == "RUNNING")
        run = next((run for run in found if run.start == started), None)
        for other in found:
            if other is not run:
                self._experiment.delete_run(other.id)
        if run is None:
            tags = {PARENT: self._parent, "kind": "fit", "search": self._ledger.id, "fit": name, "stage": record.stage}
            if record.error:
                tags["error"] = record.error[:MAX_TEXT]
            run = self._start(name, started, tags)
        self._logged[name] = [run]
        if run.status != "RUNNING":
            return
        if record.config not in self._configs:
            self._configs[record.config] = self._ledger.config(record.config)
        scalars = run_contents.fit_metrics(record, self._subjects, self._measure)
        measurements = [Measurement(key, value, finished, 0) for key, value in scalars.items()]
        for key, curve in record.curves.items():
            measurements += [Measurement(key, value, finished, epoch) for epoch, value in enumerate(curve, 1)]
        parameters = run_contents.fit_parameters(record, self._configs[record.config])
        self._experiment.log(run.id, measurements, _texts(parameters))
        self._experiment.set_status(run.id, "FAILED" if record.error else "FINISHED", finished)

    def _log_results(self) -> None:
        """Log the summary, files and model. An extended search adds a step to each figure that moved."""
        summary = json.loads(Path("summary.json").read_bytes())
        now, fits = _milliseconds(time.time()), sum(summary["fits"].values())
        figures, logged = run_contents.search_metrics(summary), self._experiment.metrics(self._parent)
        moved = [Measurement(key, value, now, fits) for key, value in figures.items() if logged.get(key) != value]
        self._experiment.log(self._parent, moved, {})
        for tag, value in run_contents.search_tags(summary).items():
            self._experiment.set_tag(self._parent, tag, value)
        self._log_leaderboard(summary.get("leaderboard") or [], now)
        with self._experiment.artifacts(self._parent) as folder:
            for name in filter(os.path.exists, FILES):
                shutil.copyfile(name, folder / name)
            export_model(Path("model"), folder / "model", self._plugins)

    def _log_leaderboard(self, rows: list[dict[str, Any]], now: int) -> None:
        """Leave one finished run for each row. One whose row has changed, as when a search is extended, is replaced."""
        wanted = {hashlib.sha256(json.dumps(row, sort_keys=True).encode()).hexdigest()[:16]: row for row in rows}
        for run in self._experiment.runs("kind", "candidate"):
            if run.status != "FINISHED" or not wanted.pop(run.tags.get("row", ""), None):
                self._experiment.delete_run(run.id)
        configs = self._ledger.configs()
        for digest, row in wanted.items():
            tags = {PARENT: self._parent, "kind": "candidate", "search": self._ledger.id, "row": digest}
            tags |= {"candidate": row["id"], "selected": str(row["selected"]).lower()}
            run = self._start(row["name"][:MAX_NAME], now, tags)
            figures = [Measurement(*item, now, 0) for item in run_contents.candidate_metrics(row).items()]
            self._experiment.log(run.id, figures, _texts(run_contents.candidate_parameters(row, configs[row["id"]])))
            self._experiment.log_data(run.id, self._data)
            self._experiment.set_status(run.id, "FINISHED", now)


def _open_experiment(uri: str | None, name: str) -> Experiment:
    if uri is None:
        uri = create_embedded(MLFLOW_DB)
        point_artifacts_here(Path())
        if mlflow_file.has_known_tables():
            return mlflow_file.FileExperiment(name)
    from autotransfer.tracking.mlflow_client import ClientExperiment

    return ClientExperiment(uri, name)


def _texts(values: dict[str, Any]) -> dict[str, str]:
    """Under names in the characters that MLflow allows: a user's estimator may have any."""
    return {re.sub(r"[^\w\-. /]", "_", key)[:MAX_NAME]: str(value)[:MAX_TEXT] for key, value in values.items()}


def _start_of(record: Record) -> int:
    return _milliseconds(record.finished - record.seconds)


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)
