"""An experiment that is written through MLflow's client: on a server, or in any database that the user names."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import mlflow
from mlflow.entities import Dataset, DatasetInput, Metric, Param

from autotransfer.tracking import addresses
from autotransfer.tracking.mirror_files import artifact_root
from autotransfer.tracking.mlflow_store import EXPERIMENT_TAGS, Data, Measurement, Run

PAGE = 500


class ClientExperiment:
    """An `Experiment` at a tracking URI."""

    def __init__(self, uri: str, name: str) -> None:
        # A server chooses the place itself. Without one, MLflow would write into the current directory.
        artifacts = None if addresses.is_web(uri) else artifact_root(Path())
        self._client = _connect(uri)
        found = self._client.get_experiment_by_name(name)
        if found and found.lifecycle_stage == "deleted":
            self._client.restore_experiment(found.experiment_id)
        self._id = found.experiment_id if found else self._client.create_experiment(name, artifacts, EXPERIMENT_TAGS)

    def runs(self, tag: str, value: str, only_running: bool = False) -> list[Run]:
        condition = f"tags.`{tag}` = '{value}'"
        if only_running:
            condition += " AND attributes.status = 'RUNNING'"
        runs, token = [], None
        while True:
            page = self._client.search_runs([self._id], condition, max_results=PAGE, page_token=token)
            for run in page:
                info = run.info
                runs.append(Run(info.run_id, info.status, info.start_time, run.data.tags, bool(run.data.params)))
            if not (token := page.token):
                return runs

    def start_run(self, name: str, start: int, tags: Mapping[str, str]) -> str:
        return str(self._client.create_run(self._id, start, dict(tags), name).info.run_id)

    def log(self, run: str, measurements: Sequence[Measurement], parameters: Mapping[str, str]) -> None:
        metrics = [Metric(*measurement) for measurement in measurements]
        self._client.log_batch(run, metrics, [Param(*item) for item in parameters.items()], synchronous=True)

    def log_data(self, run: str, data: Data) -> None:
        self._client.log_inputs(run, [DatasetInput(Dataset(*data))])

    def metrics(self, run: str) -> dict[str, float]:
        return dict(self._client.get_run(run).data.metrics)

    def set_tag(self, run: str, tag: str, value: str | None) -> None:
        if value is None:
            self._client.delete_tag(run, tag)
        else:
            self._client.set_tag(run, tag, value)

    def set_status(self, run: str, status: str, end: int | None = None) -> None:
        if end is None:
            self._client.update_run(run, status)
        else:
            self._client.set_terminated(run, status, end)

    def delete_run(self, run: str) -> None:
        self._client.delete_run(run)

    @contextmanager
    def artifacts(self, run: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
            self._client.log_artifacts(run, scratch)


def _connect(uri: str) -> mlflow.MlflowClient:
    if addresses.is_web(uri):
        if login := addresses.login(uri):
            os.environ["MLFLOW_TRACKING_USERNAME"], os.environ["MLFLOW_TRACKING_PASSWORD"] = login
        uri = addresses.public(uri)
    mlflow.set_tracking_uri(uri)
    return mlflow.MlflowClient(uri)
