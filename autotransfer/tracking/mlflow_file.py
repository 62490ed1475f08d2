"""An experiment that is written straight into the mlflow.db of the current directory.

Through MLflow's client, copying a short search takes 4.6 CPU seconds in place of 1.3, and 24 ms a fit in place of 2
(`benchmarks.mirroring`). The rows are those that the client writes, as a test checks. A file whose tables have other
columns than these is left to the client.
"""

import math
import sqlite3
import sys
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from autotransfer.tracking.mirror_files import ARTIFACTS, MLFLOW_DB, artifact_root
from autotransfer.tracking.mlflow_store import EXPERIMENT_TAGS, Data, Measurement, Run

COLUMNS = {
    "experiments": "experiment_id name artifact_location lifecycle_stage creation_time last_update_time workspace",
    "experiment_tags": "key value experiment_id",
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time end_time source_version "
    "lifecycle_stage artifact_uri experiment_id deleted_time",
    "metrics": "key value timestamp run_uuid step is_nan",
    "latest_metrics": "key value timestamp run_uuid step is_nan",
    "params": "key value run_uuid",
    "tags": "key value run_uuid",
    "datasets": "dataset_uuid experiment_id name digest dataset_source_type dataset_source dataset_schema "
    "dataset_profile",
    "inputs": "input_uuid source_type source_id destination_type destination_id step",
}
MEASUREMENT = "(run_uuid, key, value, timestamp, step, is_nan) VALUES (?, ?, ?, ?, ?, ?)"
KEEP_LATEST = f"""
INSERT INTO latest_metrics {MEASUREMENT} ON CONFLICT (key, run_uuid) DO UPDATE
SET value = excluded.value, timestamp = excluded.timestamp, step = excluded.step, is_nan = excluded.is_nan
WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)
"""
LISTED = """
FROM runs JOIN tags AS wanted USING (run_uuid) JOIN tags AS other USING (run_uuid)
WHERE experiment_id = ? AND lifecycle_stage = 'active' AND wanted.key = ? AND wanted.value = ? AND status LIKE ?
"""


def has_known_tables() -> bool:
    """Whether `FileExperiment` can write the file."""
    with closing(sqlite3.connect(MLFLOW_DB, timeout=60)) as connection:
        return all(
            {row[1] for row in connection.execute(f"PRAGMA table_info({table})")} == set(columns.split())
            for table, columns in COLUMNS.items()
        )


class FileExperiment:
    """An `Experiment` in the search's own file. Each call is one transaction."""

    def __init__(self, name: str) -> None:
        self._database = sqlite3.connect(MLFLOW_DB, timeout=60)
        # Unsynced commits survive a kill, and the ledger restores the rest.
        self._database.execute("PRAGMA synchronous = OFF")
        self._root = artifact_root(Path())
        with self._database:
            self._id = self._open(name)

    def runs(self, tag: str, value: str, only_running: bool = False) -> list[Run]:
        has_parameters = "EXISTS (SELECT 1 FROM params WHERE params.run_uuid = runs.run_uuid)"
        query = f"SELECT runs.run_uuid, status, start_time, {has_parameters}, other.key, other.value {LISTED}"
        tags: dict[tuple[Any, ...], dict[str, str]] = defaultdict(dict)
        for *run, key, text in self._database.execute(
            query, (self._id, tag, value, "RUNNING" if only_running else "%")
        ):
            tags[tuple(run)][key] = text
        return [Run(run, status, start, found, bool(has)) for (run, status, start, has), found in tags.items()]

    def start_run(self, name: str, start: int, tags: Mapping[str, str]) -> str:
        run = uuid.uuid4().hex
        row = {"run_uuid": run, "name": name, "experiment_id": self._id, "start_time": start, "status": "RUNNING"}
        row |= {"lifecycle_stage": "active", "artifact_uri": f"{self._root}/{run}/artifacts", "user_id": "unknown"}
        row |= {"source_type": "UNKNOWN", "source_name": "", "entry_point_name": "", "source_version": ""}
        with self._database:
            self._insert("runs", row)
            self._put("tags", run, {**tags, "mlflow.runName": name})
        return run

    def log(self, run: str, measurements: Sequence[Measurement], parameters: Mapping[str, str]) -> None:
        rows = [(run, one.key, _storable(one.value), one.time, one.step, math.isnan(one.value)) for one in measurements]
        with self._database:
            self._put("params", run, parameters)
            self._database.executemany(f"INSERT OR IGNORE INTO metrics {MEASUREMENT}", rows)
            self._database.executemany(KEEP_LATEST, rows)

    def log_data(self, run: str, data: Data) -> None:
        columns = ", ".join(COLUMNS["datasets"].split())
        known = "SELECT dataset_uuid FROM datasets WHERE experiment_id = ? AND name = ? AND digest = ?"
        with self._database:
            row = (uuid.uuid4().hex, self._id, *data)
            self._database.execute(f"INSERT OR IGNORE INTO datasets ({columns}) VALUES ({', '.join('?' * 8)})", row)
            self._database.execute(
                "INSERT OR IGNORE INTO inputs (input_uuid, source_type, source_id, destination_type, destination_id) "
                f"VALUES (?, 'DATASET', ({known}), 'RUN', ?)",
                (uuid.uuid4().hex, self._id, data.name, data.digest, run),
            )

    def metrics(self, run: str) -> dict[str, float]:
        rows = self._database.execute("SELECT key, value, is_nan FROM latest_metrics WHERE run_uuid = ?", [run])
        return {key: math.nan if is_nan else value for key, value, is_nan in rows}

    def set_tag(self, run: str, tag: str, value: str | None) -> None:
        with self._database:
            if value is None:
                self._database.execute("DELETE FROM tags WHERE run_uuid = ? AND key = ?", (run, tag))
            else:
                self._put("tags", run, {tag: value})

    def set_status(self, run: str, status: str, end: int | None = None) -> None:
        self._update(run, "status = ?, end_time = coalesce(?, end_time)", status, end)

    def delete_run(self, run: str) -> None:
        self._update(run, "lifecycle_stage = 'deleted', deleted_time = ?", _now())

    @contextmanager
    def artifacts(self, run: str) -> Iterator[Path]:
        folder = Path(ARTIFACTS, run, "artifacts")
        folder.mkdir(parents=True, exist_ok=True)
        yield folder

    def _open(self, name: str) -> int:
        execute, now = self._database.execute, _now()
        query = "SELECT experiment_id, lifecycle_stage FROM experiments WHERE name = ? AND workspace = 'default'"
        rows = execute(query, [name]).fetchall()
        if not rows:
            row = {"name": name, "artifact_location": self._root, "lifecycle_stage": "active"}
            created = self._insert("experiments", row | {"creation_time": now, "last_update_time": now})
            for key, value in EXPERIMENT_TAGS.items():
                self._insert("experiment_tags", {"experiment_id": created, "key": key, "value": value})
            return created
        ((found, stage),) = rows
        if stage == "deleted":
            restore = "UPDATE {} SET lifecycle_stage = 'active', {} = ? WHERE experiment_id = ?"
            execute(restore.format("experiments", "last_update_time"), (now, found))
            execute(restore.format("runs", "deleted_time"), (None, found))
        return int(found)

    def _insert(self, table: str, row: Mapping[str, object]) -> int:
        statement = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join(f':{column}' for column in row)})"
        return self._database.execute(statement, row).lastrowid or 0

    def _put(self, table: str, run: str, values: Mapping[str, str]) -> None:
        rows = [(run, *item) for item in values.items()]
        self._database.executemany(f"INSERT OR REPLACE INTO {table} (run_uuid, key, value) VALUES (?, ?, ?)", rows)

    def _update(self, run: str, changes: str, *values: object) -> None:
        with self._database:
            self._database.execute(f"UPDATE runs SET {changes} WHERE run_uuid = ?", (*values, run))


def _storable(value: float) -> float:
    """The value as MLflow stores it: NaN as 0 beside a flag, and infinity as the largest number."""
    if math.isnan(value):
        return 0.0
    return max(-sys.float_info.max, min(sys.float_info.max, float(value)))


def _now() -> int:
    return round(1000 * time.time())
