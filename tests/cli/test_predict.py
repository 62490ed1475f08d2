import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from autotransfer import CensoredClassifier, load
from autotransfer.cli import main
from autotransfer.reading.read import read_trials
from tests.reading.recordings import CUES, NAMES, RATE, arrays, raw, save, signal

READING = {"events": "T1==left,T2=right", "window": (0.5, 1.5), "band": (5, 20), "resample": 50}
TRUTH = ["'=left", "right", "'=left", "right"]


def performance(seed, sfreq=RATE):
    """A 10 Hz rhythm on C3 after T1, and on C4 after T2."""
    data, time = signal(seed, samples=15 * sfreq), np.arange(2 * sfreq) / sfreq
    for onset, cue in CUES:
        data[0 if cue == "T1" else 2, onset * sfreq : (onset + 2) * sfreq] += 1e-4 * np.sin(2 * np.pi * 10 * time)
    return data


def fit(trials, folder):
    settings = {"encoder": "log_power", "censor": "none", "epochs": 40, "learning_rate": 0.01, "random_state": 0}
    CensoredClassifier(**settings).fit(trials).save(folder)
    return folder


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed in range(5):
        save(raw(data=performance(seed)), folder / f"s{seed}" / "r_raw.fif")
    return fit(read_trials(folder, READING), tmp_path_factory.mktemp("run") / "model").parent


@pytest.fixture(scope="module")
def array_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrays")
    np.savez(folder / "a.npz", **arrays() | {"y": np.resize([-1, 20], 36)}, sfreq=100, ch_names=NAMES)
    return fit(read_trials(folder / "a.npz"), folder / "model")


@pytest.fixture
def predict(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["autotransfer", "predict", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code, pd.read_csv(io.StringIO(out), keep_default_na=False) if out else None, err

    return run


def test_a_raw_recording_needs_no_flags_whatever_its_order_rate_and_unit(predict, model, tmp_path):
    other = raw(names=("Fc5.", "EEG C4", "cz", "C3"), sfreq=128, data=performance(9, 128)[::-1] * 1e6)
    code, table, err = predict(model, save(other, tmp_path / "new_raw.fif"))
    assert code == 0 and "other units" in err
    assert list(table) == ["trial", "subject", "prediction", "p_=left", "p_right", "file", "onset", "label"]
    assert table["prediction"].tolist() == table["label"].tolist() == TRUTH
    assert table["onset"].tolist() == [2.5, 5.5, 8.5, 11.5] and set(table["subject"]) == {"new"}


@pytest.mark.parametrize(("cues", "flags"), [((), []), (CUES, ["--sliding"])])
def test_without_events_windows_slide(predict, model, tmp_path, cues, flags):
    path = save(raw(cues=cues, data=performance(9)), tmp_path / "new.edf")
    _, table, _ = predict(model, path, *flags)
    assert table["onset"].tolist() == list(range(15)) and "label" not in table
    assert table["prediction"][[2, 5, 8, 11]].tolist() == TRUTH
    assert predict(model, path, "--step", "0.5", *flags)[1]["onset"].tolist() == [n / 2 for n in range(29)]


def test_other_names_for_events_and_channels_can_be_given(predict, model, tmp_path):
    path = save(raw(names="abcd", cues=[(onset, "go") for onset, _ in CUES], data=performance(9)), tmp_path / "n.edf")
    assert predict(model, path, "--events", "go", "--channels", "a,b,c,d")[1]["prediction"].tolist() == TRUTH


def test_the_models_own_channels_are_matched_by_name_however_they_are_listed(predict, model, tmp_path):
    path = save(raw(data=performance(9)), tmp_path / "n.edf")
    assert predict(model, path, "--channels", "C4,Cz,C3,FC5")[1]["prediction"].tolist() == TRUTH


@pytest.mark.parametrize(
    ("names", "flags", "message"),
    [
        (NAMES[:3], [], "lacks the channel FC5"),
        (NAMES, ["--band", "1", "20"], "trained on 5–20 Hz"),
        (NAMES, ["--window", "0", "3"], "trials of 1 s"),
        (NAMES, ["--resample", "100"], "trained at 50 Hz"),
        (NAMES, ["--events", "T9"], "has the event 'T9'"),
    ],
)
def test_what_does_not_fit_the_model_exits_with_two(predict, model, tmp_path, names, flags, message):
    code, table, err = predict(model, save(raw(names=names), tmp_path / "new.edf"), *flags)
    assert code == 2 and table is None and message in err


def test_arrays_come_back_in_order_with_the_users_names(predict, array_model, tmp_path):
    X = arrays(seed=1)["X"]
    np.savez(tmp_path / "new.npz", X=X[:, ::-1], ch_names=NAMES[::-1], subject=np.resize(["NA", "@b"], 36))
    assert predict(array_model, tmp_path / "new.npz", "--out", tmp_path / "new" / "p.csv")[:2] == (0, None)
    table = pd.read_csv(tmp_path / "new" / "p.csv", keep_default_na=False)
    assert list(table) == ["trial", "subject", "prediction", "p_-1", "p_20"]
    assert table["trial"].tolist() == list(range(36)) and table["subject"][:2].tolist() == ["NA", "'@b"]
    assert table["prediction"].tolist() == load(array_model).predict(X).tolist()
    np.testing.assert_allclose(table[["p_-1", "p_20"]], load(array_model).predict_proba(X), atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": np.ones((36, 5, 50))}, "5 channels"),
        ({"X": np.ones((36, 4, 49))}, "49 samples"),
        ({"ch_names": ["C3", "Cz", "C4", "Oz"]}, "lacks the channel FC5"),
        ({"sfreq": 200}, "200 Hz"),
    ],
)
def test_arrays_of_another_form_exit_with_two(predict, array_model, tmp_path, changes, message):
    np.savez(tmp_path / "new.npz", **arrays() | changes)
    code, _, err = predict(array_model, tmp_path / "new.npz")
    assert code == 2 and "new.npz" in err and message in err


def test_out_never_replaces_data(predict, model, tmp_path):
    path = save(raw(), tmp_path / "new.edf")
    (tmp_path / "list.csv").write_text("file\nnew.edf\n")
    for out in (path, tmp_path / "list.csv", tmp_path):
        assert predict(model, tmp_path / "list.csv", "--out", out)[0] == 2
    assert [predict(model, tmp_path / "list.csv", "--out", tmp_path / "p.out")[0] for _ in range(2)] == [0, 0]


def test_an_aligned_model_says_so_and_warns_of_few_trials(predict, model, tmp_path):
    aligned = load(model)
    aligned.aligned = True
    aligned.save(tmp_path / "aligned")
    code, _, err = predict(tmp_path / "aligned", save(raw(), tmp_path / "new.edf"))
    assert code == 0 and "model is aligned" in err and "Too few trials to align" in err


@pytest.mark.slow
def test_predicting_imports_none_of_the_search_libraries(array_model):
    arguments = ["predict", array_model, array_model.parent / "a.npz"]
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "autotransfer", *arguments], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "torch" in imported and not imported & {"ray", "optuna", "mlflow", "mne"}
