import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from autotransfer.cli import app, main
from autotransfer.cli.data_options import FLAGS, with_data_options
from autotransfer.reading.flags import data_flags
from autotransfer.reading.read import read_trials
from autotransfer.reading.readers.base import readers
from autotransfer.reading.settings import ReadingOptions
from tests.reading.recordings import arrays, raw, study
from tests.reading.writers import edf, noise, pulses, table, windows

CUT = ["--events", "T1=[left],T2=right", "--window", "-0.5", "1"]


@pytest.fixture
def inspect(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["autotransfer", "inspect", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_json_has_the_promised_keys(inspect, tmp_path):
    code, out, _ = inspect(study(tmp_path), *CUT, "--resample", "50", "--json")
    facts = json.loads(out)
    assert code == 0 and [facts[key] for key in ("trials", "channels", "samples", "sfreq")] == [12, 4, 75, 50]
    assert facts["subjects"] == {"a": 4, "b": 4, "c": 4} and facts["classes"] == {"[left]": 6, "right": 6}
    assert "very few trials" in facts["warnings"][0]


def test_text_shows_subjects_by_classes_and_warns_on_standard_error(inspect, tmp_path):
    _, out, err = inspect(study(tmp_path, raw(2, cues=((2, "T1"),))), *CUT)
    rows = [line.split() for line in out.splitlines()]
    assert ["subject", "[left]", "right", "total"] in rows and ["c", "1", "0", "1"] in rows
    assert "C3, Cz, C4, FC5" in out and "100 Hz" in out
    assert "lack the event 'T2'" in err and "Warning" not in out


def test_without_events_it_lists_them_and_suggests_a_command_that_works(inspect, tmp_path):
    folder = study(tmp_path / "my [study]")
    assert json.loads(inspect(folder, "--json")[1])["events"] == {"T1": 6, "T2": 6}
    code, out, _ = inspect(folder)
    command = shlex.split(out.splitlines()[-1])
    assert code == 0 and command[:2] == ["autotransfer", "search"] and command[-2] == "--out"
    assert json.loads(inspect(*command[2:-2], "--json")[1])["classes"] == {"T1": 6, "T2": 6}


def sleep_study(folder):
    for seed in range(3):
        edf(folder / f"SC40{seed}1E0-PSG.edf", {"Cz": noise(1, 3000, seed)[0]}, 20)
        edf(folder / f"SC40{seed}1EC-Hypnogram.edf", {}, 20, [(0, 120, "stage W"), (120, 30, "stage 1, light")])
    return {"stage W": 12, "stage 1, light": 3}


def groups_of_people(folder):
    for seed in range(4):
        edf(folder / f"sub-{seed}" / f"sub-{seed}_eeg.edf", {"Cz": noise(1, 100, seed)[0]}, 20)
    people = {"participant_id": [f"sub-{seed}" for seed in range(4)], "sex": list("FFMM"), "group": list("abab")}
    table(folder / "participants.tsv", people, delimiter="\t")
    (folder / "dataset_description.json").write_text("{}")
    return {"a": 10, "b": 10}


def a_folder_a_class(folder):
    for seed, name in enumerate(f"{label}/{person}" for label in ("left", "rest") for person in ("al", "bo", "cy")):
        edf(folder / f"{name}.edf", {"Cz": noise(1, 100, seed)[0]}, 20)
    return {"left": 15, "rest": 15}


def other_caps_and_rates(folder):
    study(folder, raw(2, names=("C3", "Cz", "Oz"), sfreq=200))
    return {"T1": 6, "T2": 6}


@pytest.mark.parametrize("write", [sleep_study, groups_of_people, a_folder_a_class, other_caps_and_rates])
def test_the_suggested_search_has_what_the_data_needs(inspect, tmp_path, write):
    classes = write(tmp_path)
    command = shlex.split(json.loads(inspect(tmp_path, "--json")[1])["command"])
    assert command[1] == "search" and json.loads(inspect(*command[2:-2], "--json")[1])["classes"] == classes


def test_the_suggested_folder_is_not_one_that_exists(inspect, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs" / "first").mkdir(parents=True)
    assert inspect(study(tmp_path / "study"), *CUT)[1].endswith("--out runs/first-2\n")


def test_the_manuals_reader_works_as_a_plugin_and_stays_in_the_suggestion(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
    plugin = tmp_path / "armband.py"
    plugin.write_text(manual.split("## Add a format")[1].split("```")[1].removeprefix("python"))
    for seed, person in enumerate(("al", "bo", "cy")):
        rows = np.vstack([noise(2, 1200, seed), pulses(1200, {100: 1, 300: 2, 500: 1, 700: 2})])
        (tmp_path / person).mkdir()
        rows.T.astype("<i2").tofile(tmp_path / person / "a.arm")
    monkeypatch.setattr(readers, "_classes", {name: readers[name] for name in readers})
    printed = CliRunner().invoke(app, ["--plugin", str(plugin), "inspect", str(tmp_path), "--json"]).stdout
    assert shlex.split(json.loads(printed)["command"])[:4] == ["autotransfer", "--plugin", str(plugin), "search"]
    trials = read_trials(tmp_path / "al", {"events": "2", "window": (0, 1)})
    np.testing.assert_array_equal(trials.X, windows(noise(2, 1200), [300, 700], 200))


def test_unlabelled_trials_are_shown_with_what_a_search_would_lack(inspect, tmp_path):
    np.savez(tmp_path / "new.npz", X=arrays()["X"])
    code, out, err = inspect(tmp_path / "new.npz")
    assert code == 0 and "36 trials" in out and "'y' is missing" in err and "autotransfer search" not in out


def test_a_leak_or_a_wrong_path_exits_with_two(inspect, tmp_path):
    code, out, err = inspect(study(tmp_path, raw(0)), *CUT)
    assert (code, out) == (2, "") and "a/run_raw.fif and c/run_raw.fif" in err
    assert inspect(tmp_path / "gone")[0] == 2


def test_every_reading_option_is_a_flag_that_survives_the_way_back():
    assert set(FLAGS) == (set(ReadingOptions.model_fields) - {"limit"}) - {"sliding"}
    reading = {"events": "-1=a b", "window": [-0.5, 10.0], "resample": 100.0, "keep_units": True, "pattern": "s1.0"}
    seen = []

    @with_data_options
    def command(*, reading: dict) -> None:
        seen.append(reading)

    alone = typer.Typer()
    alone.command()(command)
    alone(data_flags(reading), standalone_mode=False)
    assert seen == [reading]
