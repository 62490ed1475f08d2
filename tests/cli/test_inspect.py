import json
import shlex

import numpy as np
import pytest
import typer

from autotransfer.cli import main
from autotransfer.cli.data_options import FLAGS, with_data_options
from autotransfer.data.flags import data_flags
from autotransfer.data.settings import Reading
from tests.data.recordings import arrays, raw, study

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


def test_unlabelled_trials_are_shown_with_what_a_search_would_lack(inspect, tmp_path):
    np.savez(tmp_path / "new.npz", X=arrays()["X"])
    code, out, err = inspect(tmp_path / "new.npz")
    assert code == 0 and "36 trials" in out and "'y' is missing" in err and "autotransfer search" not in out


def test_a_leak_or_a_wrong_path_exits_with_two(inspect, tmp_path):
    code, out, err = inspect(study(tmp_path, raw(0)), *CUT)
    assert (code, out) == (2, "") and "a/run_raw.fif and c/run_raw.fif" in err
    assert inspect(tmp_path / "gone")[0] == 2


def test_every_reading_option_is_a_flag_that_survives_the_way_back():
    assert set(FLAGS) == set(Reading.model_fields) - {"sliding"}
    reading = {"events": "-1=a b", "window": [-0.5, 10.0], "resample": 100.0, "keep_units": True, "pattern": "s1.0"}
    seen = []

    @with_data_options
    def command(*, reading: dict) -> None:
        seen.append(reading)

    app = typer.Typer()
    app.command()(command)
    app(data_flags(reading), standalone_mode=False)
    assert seen == [reading]
