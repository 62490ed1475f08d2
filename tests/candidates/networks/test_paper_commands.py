"""Every command of docs/papers.md runs, shortened, on simulated recordings."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from autotransfer.cli import app
from autotransfer.trials.simulate import simulate
from tests.searching import write_npz

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[3] / "docs" / "papers.md").read_text(encoding="utf-8")
COMMANDS = list(dict.fromkeys(re.findall(r"^\| [APDR] \| [^|]+ \| `([^`]+)` \|", PAGE, re.MULTILINE)))
SEARCHES = [command for command in COMMANDS if command.startswith("--")]
SHORTENED = "--epochs 1 --folds 3 --trials 3 --set validate.seeds=1 --workers 0"
OFFLINE = "--set encoder_options.pretrained=false --set encoder_options.size=8 --trials 1"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers") / "trials"
    folder.mkdir()
    return write_npz(folder / "simulated.npz", simulate(subjects=6, trials=16, channels=2, samples=32, effect=3))


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def run_benchmark(command, monkeypatch, names, *further):
    python, flag, module, *arguments = shlex.split(command)
    assert (python, flag) == ("python", "-m")
    monkeypatch.setattr(sys, "argv", [module, *(str(names[word]) for word in arguments), *further])
    runpy.run_module(module, run_name="__main__")


def the_command(start):
    (command,) = [command for command in COMMANDS if command.startswith(start)]
    return command


def test_every_row_has_a_command_that_is_run_here():
    rows = re.findall(r"^\| [APDR] \|(?:[^|]+\|){3}$", PAGE, re.MULTILINE)
    assert len(rows) > 25 and all(row.split(" | ")[2].strip("`") in COMMANDS for row in rows)
    assert len(COMMANDS) == len(SEARCHES) + 3


@pytest.mark.parametrize("flags", SEARCHES, ids=[f"search-{index}" for index in range(len(SEARCHES))])
def test_a_search_ends_with_a_model_and_no_failed_fit(flags, data, tmp_path):
    offline = OFFLINE if "wavelet_resnet" in flags else ""
    run("search", data, "--out", tmp_path, *shlex.split(f"{flags} {SHORTENED} {offline}"))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["fits"]["failed"] == 0 and len(summary["selection"]["ranking"]) > 1
    assert len(summary["estimate"]["subjects"]) == 6 and (tmp_path / "report.html").exists()


def test_the_robustness_command(data, tmp_path):
    run("search", data, "--out", tmp_path, "--space", "robust_paper", *shlex.split(SHORTENED), "--trials", 0)
    words = shlex.split(the_command("autotransfer robustness"))[1:]
    measured = json.loads(run(*({"DIR": tmp_path, "DATA": data}.get(word, word) for word in words), "--json"))
    assert set(measured["attacks"]) == {"pgd_0.02", "pgd_0.1", "cw"} and len(measured["corruptions"]) == 7


def test_the_table_of_costs(data, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("AUTOTRANSFER_TEST_DATA", str(Path(data).parents[1]))
    shortened = "--folds", "0", "--trainings", "langevin", "--out", str(tmp_path)
    run_benchmark(the_command("python -m benchmarks.robustness_table"), monkeypatch, {"SET": "simulated"}, *shortened)
    assert re.search(r"(?s)\| cost \|.*\| langevin \|", capsys.readouterr().out)


def test_the_picture_of_evolved_trials(data, tmp_path, monkeypatch):
    names = {"DATA": data, "FIGURE": tmp_path / "latents.png"}
    run_benchmark(the_command("python -m benchmarks.evolution_latents"), monkeypatch, names, "--epochs", "1")
    assert names["FIGURE"].read_bytes().startswith(b"\x89PNG")
