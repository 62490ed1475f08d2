"""The follower as a real process."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from unittest import mock

import psutil
import pytest
from filelock import FileLock

from autotransfer.request import Services
from autotransfer.tracking.head_start import follower_head_start
from autotransfer.tracking.mirror_files import Note
from autotransfer.tracking.mirrors import catch_up
from tests.without_posix import without_posix

MIRRORED = """
import sys
from pathlib import Path
import psutil
from autotransfer.progress import Observer
from autotransfer.request import Services
from autotransfer.store.folder import RunFolder
from autotransfer.tracking.head_start import follower_head_start

with follower_head_start(Path(), Services()):
    from autotransfer.tracking.mirrors import mirrored

    early, observer = psutil.Process().children(), Observer()
    observer.warn = sys.exit
    with mirrored(RunFolder(Path()), Services(), observer):
        assert early and psutil.Process().children() == early
"""


@pytest.mark.slow
def test_a_follower_with_a_head_start_copies_everything_without_posix(folder, ledger, tmp_path):
    subprocess.run([sys.executable, "-c", MIRRORED], env=os.environ | without_posix(tmp_path), check=True)
    assert Note.read(folder.path).complete
    with closing(sqlite3.connect("mlflow.db")) as runs, closing(sqlite3.connect("optuna.db")) as study:
        assert runs.execute("SELECT status FROM runs").fetchall() == [("FINISHED",)] * (len(ledger.records()) + 1)
        assert len(study.execute("SELECT * FROM trials").fetchall()) == len(ledger.verdicts())


def test_a_head_start_that_is_not_used_leaves_nothing(tmp_path):
    before = set(psutil.Process().children(recursive=True))
    with follower_head_start(tmp_path / "out", Services()):
        assert set(psutil.Process().children()) - before
    assert set(psutil.Process().children(recursive=True)) <= before and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_ui_leaves_the_copying_to_a_search_that_has_started(folder):
    observer = mock.Mock()
    with folder.claim(None), FileLock(".mirrors.lock"):
        catch_up(folder, Services(), observer)
    observer.warn.assert_not_called()
    assert not {"mlflow.db", "optuna.db", "mirrors.json"} & set(os.listdir())
