"""The scripts in docs/examples run as they stand, offline, and show what their text says."""

import re
import runpy
import socket
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from autotransfer.registry import load_plugin
from tests.searching import without_dashboards

FOLDER = Path(__file__).parents[2] / "docs/examples"
# What must hold of a script's variables, and of the numbers that it prints.
CLAIMS = {
    "folder_to_model": lambda names, _: (
        len(names["trials"]) == 540 and names["estimate"]["mean"] > 0.7 and Path("runs/study/report.html").exists()
    ),
    "new_person": lambda names, _: min(names["unlabelled"], names["calibrated"][-1]) > names["zero_shot"],
    "live_replay": lambda names, _: len(names["decisions"]) == 157 and names["right_share"] > 0.75,
    "epochs_cross_validation": lambda _, printed: printed[0] > 0.75 > printed[1],
    # A censored fit raises unless it is given the subjects.
    "moabb_evaluation": lambda names, _: names["scores"].shape == (4, 2) and names["scores"].notna().all(axis=None),
    "confounded_site": lambda _, printed: printed[0] > printed[2] + 0.05 and printed[5] > printed[2],
    "joint_angle": lambda names, _: names["r"] > 0.8 and 0.8 < names["coverage"] < 0.97,
    "own_censor": lambda _, printed: printed[0] > printed[1] + 25,
    "own_encoder": lambda _, printed: printed[0] > 0.75,
    "own_reader": lambda names, _: names["trials"].X.shape == (40, 2, 300),
    "own_adapter": lambda names, _: names["alone"] > 0.7 and names["adapted"].quantile(0.5, 0).abs().max() < 1e-4,
}


def test_every_script_is_run_and_has_its_picture_in_the_gallery():
    assert {path.stem for path in FOLDER.glob("*.py")} == {*CLAIMS, "plugin"}
    gallery = (FOLDER / "README.md").read_text(encoding="utf-8")
    for name in CLAIMS:
        assert f"({name}.py)" in gallery and f"(images/{name}.png)" in gallery


@pytest.mark.parametrize("path", sorted(FOLDER.glob("own_*.py")), ids=lambda path: path.stem)
def test_as_a_plugin_a_script_only_registers(path, workspace, capsys):
    load_plugin(path)
    assert not list(workspace.iterdir()) and not capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("name", CLAIMS)
def test_script(name, workspace, monkeypatch, capsys):
    def refuse(*_):
        pytest.fail(f"{name}.py tried to use the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setenv("MNE_DATA", str(workspace))  # or MOABB would write its settings into the user's home
    plt.switch_backend("agg")
    with without_dashboards():
        names = runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    plt.close("all")
    printed = capsys.readouterr().out
    assert CLAIMS[name](names, [float(number) for number in re.findall(r"\d+(?:\.\d+)?", printed)]), printed
    assert plt.imread(workspace / f"{name}.png").std() > 0.05
