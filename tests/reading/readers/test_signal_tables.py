import numpy as np
import pandas as pd
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from tests.reading.recordings import warned

VALUES = np.random.default_rng(0).normal(size=(600, 2)).round(4)
TRIALS = VALUES.reshape(6, 100, 2).transpose(0, 2, 1).astype(np.float32)
WINDOW = {"window": (0, 1)}


def table(**changes):
    columns = {
        "time": np.arange(600) / 100,
        "C3": VALUES[:, 0],
        "C4": VALUES[:, 1],
        "label": np.repeat(["NA", "007"], 300),
    }
    return pd.DataFrame({key: value for key, value in (columns | changes).items() if value is not None})


def read(tmp_path, frame, **options):
    frame.to_csv(tmp_path / "s.csv", index=False)
    return read_trials(tmp_path / "s.csv", WINDOW | options)


@pytest.mark.parametrize(
    ("style", "above", "encoding"),
    [
        ({}, "", "utf-8-sig"),
        ({"index": True}, "# exported by the amplifier, v2\n", "utf-8"),
        ({"sep": "\t", "decimal": ","}, "", "utf-16"),
        ({"sep": ";", "decimal": ",", "header": ["Time", "C3", "C4", "LABEL"]}, "Übung 1;;;\n;;;\n", "cp1252"),
        ({"sep": " "}, "", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, style, above, encoding):
    text = above + table().to_csv(**{"index": False} | style) + "\n\n"
    (tmp_path / "s.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    trials = read_trials(tmp_path / "s.txt", WINDOW)
    np.testing.assert_array_equal(trials.X, TRIALS)
    assert (trials.y.tolist(), trials.sfreq, trials.ch_names) == (["NA"] * 3 + ["007"] * 3, 100, ("C3", "C4"))


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"time": np.arange(600) * 10}, {}),
        ({"time": [f"{10 * row:,}" for row in range(600)]}, {}),
        ({"time": None, "Time (ms)": np.arange(600) * 10.0 + 5000}, {}),
        ({"time": np.arange(600) * 10_000}, {"time_unit": "us"}),
        ({"time": np.arange(600)}, {"sfreq": 100}),
        ({"time": None}, {"sfreq": 100}),
        ({"time": 1.7e9 + np.arange(600) / 100 + np.random.default_rng(0).uniform(0, 0.004, 600)}, {}),
        ({"time": np.tile(np.arange(100) / 100, 6)}, {}),
        ({"time": pd.date_range("2024-01-01", periods=600, freq="10ms")}, {}),
    ],
)
def test_the_rate_comes_from_any_kind_of_clock(tmp_path, changes, options):
    trials = read(tmp_path, table(**changes), **options)
    assert trials.sfreq == 100
    np.testing.assert_array_equal(trials.X, TRIALS)


def test_a_row_of_units_and_a_gap_in_the_first_row_do_not_hide_the_header(tmp_path):
    header, _, *rows = table().to_csv(index=False).splitlines()
    (tmp_path / "s.csv").write_text("\n".join([header, "s,µV,µV,-", "0,,0.5,NA", *rows]), "utf-8")
    np.testing.assert_array_equal(read_trials(tmp_path / "s.csv", WINDOW).X, TRIALS[1:])


def test_rounded_stamps_give_the_true_rate(tmp_path):
    assert read(tmp_path, table(time=(np.arange(600) / 256).round(3))).sfreq == 256


def test_uneven_stamps_are_interpolated_and_a_pause_drops_its_window(tmp_path):
    time = np.delete(np.arange(700), [*range(5, 200, 4), *range(430, 481)]) / 100
    trials = read(tmp_path, table(time=time, C3=2 * time, label="a"))
    assert (
        trials.onset.tolist() == [0, 1, 2, 3, 5, 6] and warned(trials, "uneven") and warned(trials, "1 trial", "break")
    )
    np.testing.assert_allclose(trials.X[:, 0], 2 * (trials.onset[:, None] + np.arange(100) / 100), atol=1e-5)


def test_windows_stay_inside_one_label_trial_and_subject(tmp_path):
    frame = table(subject=np.repeat(["007", "NA"], 300), trial=np.arange(600) // 150, label=[1.0] * 570 + [2.0] * 30)
    trials = read(tmp_path, frame)
    assert trials.subject.tolist() == ["007", "007", "NA", "NA"] and set(trials.y) == {"1"}
    np.testing.assert_allclose(trials.X[:, 0, 0], VALUES[::150, 0], rtol=1e-6)
    assert warned(trials, "1 trial", "lasts less than the window")


def test_a_marker_column_starts_one_trial_a_marker(tmp_path):
    marker = np.zeros(600, int)
    marker[[100, 400]] = 1, 2
    trials = read(tmp_path, table(label=None, Marker=marker), events="1=a,2=b")
    np.testing.assert_array_equal(trials.X, TRIALS[[1, 4]])


def test_a_table_without_a_header_has_numbered_channels(tmp_path):
    np.savetxt(tmp_path / "s1_rest.csv", VALUES, delimiter=",")
    trials = read_trials(tmp_path, WINDOW | {"sfreq": 100, "pattern": "{subject}_{label}"})
    np.testing.assert_array_equal(trials.X, TRIALS)


def test_an_empty_cell_drops_its_window_and_a_word_is_an_error(tmp_path):
    cells = VALUES[:, 0].astype(object)
    cells[150] = ""
    assert read(tmp_path, table(C3=cells)).onset.tolist() == [0, 2, 3, 4, 5]
    cells[150] = "#VALUE!"
    with pytest.raises(InputError, match=r"s\.csv, row 152: column 'C3' holds '#VALUE!'"):
        read(tmp_path, table(C3=cells))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (table(time=None), {}, "Pass --sfreq"),
        (table(time=0), {}, "never advances"),
        (table(C3=None, C4=None), {}, "no column of signal values"),
        (table(), {"label_column": "task"}, "no column 'task'"),
        (table()[:0], {}, "hardly any rows"),
    ],
)
def test_an_unusable_table_is_explained(tmp_path, frame, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, frame, **options)
