import shutil
from contextlib import closing
from pathlib import Path

import pytest

from autotransfer.store.folder import RunFolder

STORED = Path(__file__).parents[1] / "formats" / "1"


@pytest.fixture(autouse=True)
def away_from_the_project(tmp_path, monkeypatch):
    """Loading a model makes MLflow create its default database in the current directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def trials_file():
    return STORED / "trials.npz"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A finished search that was never mirrored, as the current directory, which is where a follower works."""
    monkeypatch.chdir(shutil.copytree(STORED / "run", tmp_path / "run"))
    return RunFolder(tmp_path / "run")


@pytest.fixture
def ledger(folder):
    ledger = folder.ledger()
    with closing(ledger.database):
        yield ledger
