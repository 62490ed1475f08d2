"""`--workers 0` as a real command, with neither Ray nor POSIX."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from autotransfer.reading.read import read_trials
from autotransfer.tracking.mirror_files import Note
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_npz, write_space
from tests.service.spaces import STACKED
from tests.without_posix import without_posix

AS_OURS = """
import importlib.util, os, signal
ours = importlib.util.find_spec("autotransfer").origin
for code in ("import fcntl", "os.fork", "os.killpg", "signal.SIGKILL", "import ray"):
    try:
        exec(compile(code, ours, "exec"))
    except (ImportError, AttributeError):
        print(code)
"""


def test_the_stand_in_for_windows_hides_posix_from_the_package(tmp_path):
    hidden = subprocess.check_output([sys.executable, "-c", AS_OURS], env=os.environ | without_posix(tmp_path))
    assert len(hidden.splitlines()) == 5


@pytest.mark.slow
def test_a_search_with_no_workers_needs_no_posix_and_gives_the_same_scores(tmp_path):
    data, space = write_npz(tmp_path / "trials.npz", simulate(subjects=6)), write_space(tmp_path, STACKED)
    command = [sys.executable, "-m", "autotransfer", "search", data, "--space", space, "--out", tmp_path / "run"]
    environment = os.environ | without_posix(tmp_path)
    ended = subprocess.run([*command, "--workers", "0"], env=environment, capture_output=True, text=True)
    assert ended.returncode == 0 and "Traceback" not in ended.stderr, ended.stderr

    summary = search_in_process(read_trials(data), tmp_path / "same", space=space, workers=3)
    assert (tmp_path / "run/scores.csv").read_text() == (tmp_path / "same/scores.csv").read_text()
    assert Note.read(tmp_path / "run").complete and (tmp_path / "run/report.html").stat().st_size
    with closing(sqlite3.connect(tmp_path / "run/mlflow.db")) as runs:
        assert runs.execute("SELECT status FROM runs").fetchall() == [("FINISHED",)] * (
            summary["fits"]["done"] + len(summary["leaderboard"]) + 1
        )
