"""The table of trials, and what is to be predicted."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from autotransfer.errors import InputError
from autotransfer.reading.arrays import as_trials
from autotransfer.reading.people import People
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.preparation.targets import with_known_target
from autotransfer.reading.read import read_trials
from tests.reading import writers
from tests.reading.recordings import CUT, NAMES, arrays, epochs, raw, save, signal, study, warned

GOOD = arrays()
ANGLE = np.linspace(-1.5, 80, 36)


def archive(folder, **more):
    np.savez(folder / "trials.npz", **GOOD | more)
    return folder / "trials.npz"


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_arrays_with_a_value_a_trial_a_person_or_the_file_are_columns(tmp_path, ending):
    more = {"rt": ANGLE, "age": [30, 41, 52], "site": "Bonn", "onset": np.arange(36.0), "times": np.arange(50)}
    path = tmp_path / f"trials.{ending}"
    savemat(path, GOOD | more) if ending == "mat" else np.savez(path, **GOOD | more)
    trials = read_trials(path)
    assert list(trials.metadata) == ["target", "subject", "onset", "rt", "age", "site"]
    assert trials.onset.tolist() == list(range(36)) and trials.columns["rt"].tolist() == ANGLE.tolist()
    assert trials.columns["age"].tolist() == [30] * 12 + [41] * 12 + [52] * 12
    assert set(trials.columns["site"]) == {"Bonn"}


def test_values_a_person_follow_their_names_and_are_never_guessed(tmp_path):
    subject = np.repeat(["c", "a", "b"], 12)
    trials = read_trials(archive(tmp_path, subject=subject, age=[30, 41, 52]))
    assert not trials.columns and warned(trials, "'age'", "unclear")
    trials = read_trials(archive(tmp_path, subject=subject, age=[30, 41, 52], subject_ids=["b", "c", "a"]))
    assert {name: column[::12].tolist() for name, column in trials.columns.items()} == {"age": [41, 52, 30]}


def test_manifests_participants_patterns_and_events_tables_fill_the_table(tmp_path):
    for seed, (name, site) in enumerate([("01", "bonn"), ("02", "kyiv")]):
        save(raw(seed, cues=()), tmp_path / f"{site}_{name}_raw.fif")
        events = {"onset": [2, 5], "trial_type": ["T1", "T2"], "value": [7, 8], "RT": ["0,5", "n/a"]}
        writers.table(tmp_path / f"{site}_{name}_events.tsv", events, delimiter="\t")
    people = {"participant_id": ["sub-01", "sub-02"], "Age": [30, "n/a"], "code": ["007", "008"]}
    writers.table(tmp_path / "participants.tsv", people, delimiter="\t")
    table = read_trials(tmp_path, CUT | {"pattern": "{site}_{subject}_raw"}).metadata
    assert table.site.tolist() == ["bonn", "bonn", "kyiv", "kyiv"] and "value" not in table
    np.testing.assert_array_equal(table[["Age", "RT"]].T, [[30, 30, np.nan, np.nan], [0.5, np.nan, 0.5, np.nan]])
    assert table.code.tolist() == ["007", "007", "008", "008"]
    rows = {"file": ["bonn_01_raw.fif", "kyiv_02_raw.fif"], "subject": ["01", "02"], "Score": [1.5, 2.25]}
    trials = read_trials(writers.table(tmp_path / "manifest.csv", rows), {"target": "score", "window": (0, 5)})
    assert trials.y.tolist() == [1.5] * 3 + [2.25] * 3 and trials.outputs == ("Score",) and "Age" in trials.columns


def test_the_metadata_of_epochs_are_columns():
    pieces = [epochs(seed) for seed in range(2)]
    for piece, site in zip(pieces, "ab", strict=True):
        piece.metadata = pd.DataFrame({"site": site, "rt": [0.1, 0.2, None, 0.4]})
    trials = as_trials(pieces)
    assert trials.columns["site"].tolist() == list("aaaabbbb") and np.isnan(trials.columns["rt"]).sum() == 2
    assert trials.onset[:4].tolist() == [1.5, 4.5, 7.5, 10.5]


def test_what_files_give_away_is_noted_before_preparation_erases_it(tmp_path):
    assert not read_trials(study(tmp_path / "alike"), CUT).columns
    save(raw(0), tmp_path / "mixed/a/run_raw.fif")
    save(raw(1, [f"EEG {name}-LE" for name in (*NAMES, "Pz")], sfreq=200), tmp_path / "mixed/b/run.edf")
    table = read_trials(tmp_path / "mixed", CUT | {"resample": 100, "common_channels": True}).metadata[::4]
    assert table.file_rate.tolist() == [100, 200] and table.file_format.tolist() == ["fif", "edf"]
    assert table.file_reference.tolist() == ["none", "LE"] and table.file_channels.nunique() == 2


def test_numbers_that_are_not_whole_mean_regression_and_gaps_are_counted(tmp_path):
    y = np.where(np.arange(36) % 9 == 0, np.nan, ANGLE)
    trials = check_for_training(read_trials(path := archive(tmp_path, y=y)))
    assert trials.task == trials.recipe["task"] == "regression" and warned(trials, "Left out 4 trials", "no value")
    np.testing.assert_array_equal(trials.X, GOOD["X"][~np.isnan(y)])
    for_model = read_trials(path, layout=trials.layout)
    np.testing.assert_array_equal(for_model.y, y)
    np.testing.assert_array_equal(with_known_target(for_model).y, trials.y)


def test_several_outputs_come_from_y_an_array_or_columns(tmp_path):
    both = np.column_stack([ANGLE, -ANGLE])
    np.testing.assert_array_equal(read_trials(archive(tmp_path, y=both)).y, both)
    path = archive(tmp_path, glove=both, up=ANGLE, down=-ANGLE)
    for target, outputs in (("glove", ("glove_1", "glove_2")), ("up,down", ("up", "down"))):
        trials = read_trials(path, {"target": target})
        np.testing.assert_array_equal(trials.y, both)
        assert trials.outputs == outputs and trials.columns["class"].tolist() == GOOD["y"].tolist()


def test_a_channel_is_taken_at_each_windows_end_and_leaves_the_signal(tmp_path):
    data = np.vstack([signal(0, 2), np.arange(1500) / 7])
    path = save(raw(data=data, names=("C3", "C4", "Knee"), cues=()), tmp_path / "anna_raw.fif")
    trials = read_trials(path, {"target": "knee", "window": (0, 1), "step": 0.5, "band": (5, 20), "resample": 50})
    assert trials.ch_names == ("C3", "C4") and trials.outputs == ("Knee",)
    np.testing.assert_allclose(trials.y, np.arange(99, 1500, 50) / 7, rtol=1e-6)
    unmeasured = save(raw(1, names=("C3", "C4"), cues=()), tmp_path / "ben_raw.fif")
    assert read_trials(unmeasured, layout=trials.layout).y is None


def test_a_matlab_glove_is_a_target_at_each_windows_end(tmp_path):
    glove = np.random.default_rng(0).normal(size=(400, 3))
    savemat(tmp_path / "s1.mat", {"emg": writers.noise(2, 400).T, "glove": glove, "stimulus": np.repeat([0, 1], 200)})
    trials = read_trials(tmp_path / "s1.mat", {"target": "glove", "sfreq": 100, "window": (0, 1)})
    np.testing.assert_array_equal(trials.y, glove[99::100])


def test_whole_numbers_are_classes_unless_the_task_says_otherwise(tmp_path):
    subject, age = np.repeat(np.arange(12), 3), np.repeat(np.arange(20, 32), 3)
    path = archive(tmp_path, subject=subject, age=age, site=np.resize(["a", "b", ""], 36))
    with pytest.raises(InputError, match=r"12 different numbers.*--task regression"):
        read_trials(path, {"target": "age"})
    assert read_trials(path, {"target": "age", "task": "regression"}).y.tolist() == age.tolist()
    assert read_trials(path, {"target": "age", "task": "classification"}).task == "classification"
    assert read_trials(path, {"target": "site"}).y.tolist() == ["a", "b"] * 12
    assert warned(check_for_training(read_trials(archive(tmp_path, subject=subject, y=age))), "--task regression")


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.full(36, 1.5), {}, "constant, 1.5"),
        (np.append(ANGLE[1:], np.inf), {}, "infinite in 1 trial, first in trial 35, subject s2"),
        (np.append(ANGLE[1:].astype(str), "broken"), {}, "text 'broken' \\(trial 35"),
        (GOOD["y"], {"task": "regression"}, "text 'left'"),
        (ANGLE, {"target": "angel"}, "no column.*'angel'.*Did you mean 'angle'"),
    ],
)
def test_a_bad_target_is_refused_with_its_cause(tmp_path, values, options, message):
    with pytest.raises(InputError, match=message):
        check_for_training(read_trials(archive(tmp_path, angle=values), {"target": "angle"} | options))


def test_a_stimulus_and_a_choice_come_from_a_recordings_events(tmp_path):
    cues = [(0.5, "new"), (1, "target/row1"), (2, "other/row2"), (3, "new"), (3, "word/HI"), (4, "other/row1")]
    path = save(raw(cues=cues), tmp_path / "anna_raw.fif")
    table = read_trials(path, {"events": "target,other", "window": (0, 1), "columns": "event,new,word,row"}).metadata
    assert table[["event", "new", "word", "row"]].to_numpy().tolist() == [
        ["row1", 1, "", 1],
        ["row2", 1, "", 2],
        ["row1", 2, "HI", 1],
    ]


def by_person(source, options, scratch=None):
    people = People(source, options, scratch=scratch)
    form = people.agree([people.read(name).outline() for name in people.names])
    pieces, outlines = zip(*(people.conform(people.read(name), form) for name in people.names), strict=True)
    return people, people.join(outlines, form, np.concatenate([piece.X for piece in pieces]))


@pytest.mark.parametrize("kind", ["recordings", "archive", "compressed"])
def test_reading_a_person_at_a_time_gives_what_reading_all_gives(tmp_path, kind):
    if kind == "recordings":
        other = raw(2, ("Pz", *NAMES[::-1]), data=1e6 * signal(2, 5))
        source, options = study(tmp_path, last=other), CUT | {"reference": "average"}
    else:
        source, options = tmp_path / "all.npz", {"target": "angle"}
        mixed = GOOD | {"subject": np.resize(["b", "a", "c"], 36), "angle": np.append(ANGLE[1:], np.nan)}
        (np.savez if kind == "archive" else np.savez_compressed)(source, **mixed)
    people, trials = by_person(source, options, tmp_path / "scratch")
    whole = read_trials(source, options)
    assert len(people.names) == 3 and people.size() == pytest.approx(whole.X.nbytes, rel=0.2)
    np.testing.assert_array_equal(trials.X, whole.X)
    pd.testing.assert_frame_equal(trials.metadata, whole.metadata)
    assert set(trials.warnings) == set(whole.warnings) and trials.recipe == whole.recipe


@pytest.mark.parametrize("reference", ["average", "Cz,FC5"])
def test_reference_baseline_and_rejection_are_those_of_mne(tmp_path, reference):
    data = signal(0)
    data[0, 520] = 1e-3
    path = save(recording := raw(data=data), tmp_path / "anna_raw.fif")
    options = {"window": (-0.2, 0.8), "reference": reference, "baseline": (-0.2, 0), "reject": 2e-4}
    trials = read_trials(path, CUT | options)
    with mne.use_log_level("error"):
        recording.set_eeg_reference(reference if reference == "average" else reference.split(","))
        events = mne.events_from_annotations(recording)[0]
        wanted = mne.Epochs(recording, events, None, -0.2, 0.79, (-0.2, 0), reject={"eeg": 2e-4}).get_data()
    assert len(wanted) == 3 and warned(trials, "Dropped 1 trial", "peak to peak")
    np.testing.assert_allclose(trials.X, wanted, atol=1e-10)
    np.testing.assert_array_equal(read_trials(path, layout=trials.layout).X, trials.X)


def test_a_notch_removes_the_mains_and_leaves_the_rest(tmp_path):
    waves = 1e-5 * np.sin(2 * np.pi * np.outer([10, 50, 100], np.arange(15 * 250) / 250))
    path = save(raw(names=("C3",), sfreq=250, data=waves.sum(axis=0)[None]), tmp_path / "anna_raw.fif")
    trials = read_trials(path, CUT | {"notch": "50,100"})
    np.testing.assert_allclose(trials.X[:, 0], np.tile(waves[0, :250], (4, 1)), atol=2e-8)


def test_scale_multiplies_all_channels_or_some_and_replaces_the_models(tmp_path):
    path = save(raw(), tmp_path / "anna_raw.fif")
    plain, scaled = (read_trials(path, CUT | more) for more in ({}, {"scale": "C4=4"}))
    np.testing.assert_allclose(scaled.X, plain.X * np.array([1, 1, 4, 1])[:, None])
    np.testing.assert_allclose(read_trials(path, {"scale": "2"}, layout=scaled.layout).X, 2 * plain.X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": (-0.2, 0)}, "no part of the trials"),
        ({"reject": 1e-9}, "leaves no trial"),
        ({"reference": "M1"}, "lacks the channel M1"),
        ({"notch": 50}, "holds nothing from 50 Hz"),
        ({"scale": 0}, "other than 0"),
    ],
)
def test_preparation_that_cannot_be_done_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_trials(save(raw(), tmp_path / "anna_raw.fif"), CUT | options)


def test_a_stimulus_or_a_frequency_in_an_archive_without_labels_stays_a_column(tmp_path):
    np.savez(tmp_path / "new.npz", X=GOOD["X"], stimulus=np.arange(36) % 6, frequency=ANGLE)
    trials = read_trials(tmp_path / "new.npz")
    assert trials.y is trials.sfreq is None and list(trials.columns) == ["stimulus", "frequency"]
