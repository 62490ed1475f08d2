import secrets
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from autotransfer.reading.read import read_trials
from autotransfer.switches import LOOPBACK_ONLY, SILENT, private_home
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_npz, write_space
from tests.service.processes import Bench


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    return SimpleNamespace(data=write_npz(folder / "trials.npz", simulate(subjects=6)), space=write_space(folder))


@pytest.fixture(scope="session")
def undisturbed(inputs, tmp_path_factory):
    """scores.csv of the same search with one worker, no Ray and no fault."""
    out = tmp_path_factory.mktemp("undisturbed") / "run"
    search_in_process(read_trials(inputs.data), out, space=inputs.space)
    return (out / "scores.csv").read_text()


@pytest.fixture
def bench(inputs, tmp_path):
    bench = Bench(tmp_path, inputs.data, inputs.space)
    yield bench
    for command in bench.commands:
        command.kill_all()


@pytest.fixture
def ray_home():
    """The environment for a Ray that a test starts itself: on loopback, silent, and in a short private home."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        yield SILENT | LOOPBACK_ONLY | private_home(Path(home)) | {"RAY_AUTH_TOKEN": secrets.token_hex(16)}
