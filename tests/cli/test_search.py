"""The command as a user runs it."""

import json
import subprocess
import sys

import pytest

from autotransfer import InputError
from autotransfer.cli.search_options import parse_changes, parse_duration
from autotransfer.trials.simulate import simulate
from tests.searching import MIXED, write_npz, write_space

TRIALS = simulate(subjects=6, trials=40, channels=4, samples=64, sfreq=64)


def autotransfer(*arguments, cwd):
    command = [sys.executable, "-m", "autotransfer", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("45s", 45), ("10m", 600), ("1h 30min", 5400), ("1.5H", 5400)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["soon", "0s", "-5m", "10x", ""])
def test_what_is_no_duration(text):
    with pytest.raises(InputError, match="10m"):
        parse_duration(text)


def test_set_takes_yaml_values():
    assert parse_changes(["learning_rate=1e-3", "censor=[mmd, coral]"]) == {
        "learning_rate": 1e-3,
        "censor": ["mmd", "coral"],
    }
    with pytest.raises(InputError, match="a key and a value"):
        parse_changes(["epochs"])


def test_a_mistake_exits_with_2_and_leaves_nothing(tmp_path):
    write_npz(tmp_path / "data.npz", TRIALS)
    result = autotransfer("search", "data.npz", "--out", "run", "--folds", "9", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert "between 3 and 6" in result.stderr and "Traceback" not in result.stderr
    assert not (tmp_path / "run").exists()


def test_help_imports_nothing_heavy():
    code = "import sys, autotransfer.cli; print({'numpy', 'torch', 'pandas', 'ray', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.slow
def test_no_worker_one_and_two_give_the_same_scores(tmp_path):
    data, space = write_npz(tmp_path / "data.npz", TRIALS), write_space(tmp_path, MIXED)
    for workers in (0, 1, 2):
        result = autotransfer("search", data, "--out", workers, "--space", space, "--workers", workers, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        assert json.loads((tmp_path / f"{workers}/summary.json").read_text())["workers"] == max(1, workers)
    assert len({(tmp_path / f"{workers}/scores.csv").read_bytes() for workers in (0, 1, 2)}) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"0", "1", "2", "data.npz", "space-under-test.yaml"}


@pytest.mark.slow
def test_quick_on_real_emg(real_data, tmp_path):
    data = real_data / "trials/uci_emg.npz"
    result = autotransfer("search", data, "--out", "run", "--space", "quick", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["estimate"]["mean"] >= 0.78
    assert "chance" in result.stdout.lower() and "fits done" in result.stderr
    status = json.loads(autotransfer("status", "run", "--json", cwd=tmp_path).stdout)
    assert (status["state"], status["fits"]) == ("finished", summary["fits"])
    assert len(autotransfer("predict", "run", data, cwd=tmp_path).stdout.splitlines()) == 1 + 4747
