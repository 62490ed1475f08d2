import mne
import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from tests.reading.recordings import CUT, NAMES, RATE, assert_signals, epochs, expected, raw, save, signal, warned

LABELS = ["left", "right", "left", "right"]


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("suffix", [".fif", ".edf", ".bdf", ".vhdr", ".set"])
def test_every_format_gives_the_same_trials_under_any_name(tmp_path, suffix, upper, capsys):
    path = save(raw(), tmp_path / "Étude [1]" / f"séance [a] 1{suffix}")
    path = path.rename(path.with_suffix(suffix.upper())) if upper else path
    capsys.readouterr()
    trials = read_trials(path.parent, CUT)
    assert_signals(trials.X, expected(0), volts=2e-9)
    assert (trials.y.tolist(), trials.onset.tolist(), trials.ch_names) == (LABELS, [2, 5, 8, 11], NAMES)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("suffix", [".fif", ".edf", ".vhdr", ".set", ".gdf"])
def test_a_damaged_file_is_named(tmp_path, suffix):
    (tmp_path / f"broken{suffix}").write_bytes(b"not a recording" * 30)
    with pytest.raises(InputError, match=rf"broken\{suffix} cannot be read"):
        read_trials(tmp_path, CUT)


def test_a_truncated_edf_gives_what_it_holds_and_says_so(tmp_path):
    path = save(raw(), tmp_path / "cut.edf")
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * 0.7)])
    trials = read_trials(path, CUT)
    assert len(trials) == 3 and warned(trials, "file size", "cut.edf")


def test_a_missing_companion_file_is_named(tmp_path):
    path = save(raw(), tmp_path / "one.vhdr")
    path.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"one\.eeg"):
        read_trials(path, CUT)


@pytest.mark.parametrize("dated", [False, True])
def test_annotations_follow_a_first_sample_that_is_not_zero(tmp_path, dated):
    recording = raw(first_samp=1234)
    if dated:
        recording.set_meas_date(1e9)
    trials = read_trials(save(recording.crop(tmin=1), tmp_path / "late_raw.fif"), CUT)
    assert_signals(trials.X, expected(0))
    assert trials.onset.tolist() == [1, 4, 7, 10]


@pytest.mark.parametrize("ending", ["-eve.fif", "-eve.txt"])
def test_an_events_file_counts_from_the_start_of_the_acquisition(tmp_path, ending):
    save(raw(cues=(), first_samp=700), tmp_path / "r [1]_raw.fif")
    mne.write_events(tmp_path / f"r [1]{ending}", np.array([[900, 0, 1], [1200, 0, 2]]))
    trials = read_trials(tmp_path, {"events": "1=rest,2=13Hz", "window": (0, 1)})
    assert_signals(trials.X, expected(0, (2, 5)))
    assert trials.y.tolist() == ["rest", "13Hz"]


@pytest.mark.parametrize("content", ["onset,trial_type\n2,T1\n5,T2\n", "Sample;Label\n200;T1\n500;T2\n"])
def test_an_events_table_overrides_annotations_of_the_same_name(tmp_path, content):
    save(raw(cues=((2.1, "T1"), (5.1, "T2"))), tmp_path / "r.edf")
    (tmp_path / "r_events.csv").write_text(content)
    assert read_trials(tmp_path, CUT).onset.tolist() == [2, 5]


def test_an_event_without_an_onset_is_counted(tmp_path):
    save(raw(cues=()), tmp_path / "r.edf")
    (tmp_path / "r_events.tsv").write_text("onset\ttrial_type\n2\tT1\nn/a\tT2\n5\tT2\n")
    assert warned(read_trials(tmp_path, CUT), "1 trial", "onset that is missing")


def test_a_stim_channel_gives_events_and_is_no_input(tmp_path):
    stim = np.zeros((1, 15 * RATE))
    stim[0, :1], stim[0, 200:210], stim[0, 500:600], stim[0, 600:601] = 2, 1, 2, 1
    data = np.vstack([signal(0), stim])
    recording = raw(names=(*NAMES, "codes"), kinds=["eeg"] * 4 + ["stim"], cues=(), first_samp=50, data=data)
    trials = read_trials(save(recording, tmp_path / "s_raw.fif"), {"events": "1=a,2=b", "window": (0, 1)})
    assert_signals(trials.X, expected(0, (0, 2, 5, 6)))
    assert trials.y.tolist() == ["b", "a", "b", "a"]


def test_brainvision_markers_answer_to_their_number(tmp_path):
    path = save(raw(cues=((2, "Stimulus/S  1"), (5, "Stimulus/S 12"))), tmp_path / "b.vhdr")
    for events in ("1=a,12=b", "S1=a,S 12=b", "Stimulus/S  1=a,Stimulus/S 12=b"):
        assert read_trials(path, {"events": events, "window": (0, 1)}).y.tolist() == ["a", "b"]


@pytest.mark.parametrize("name", ["one-epo.fif", "one.fif", "one.set"])
def test_files_of_epochs_are_cropped_to_the_window(tmp_path, name):
    trials = read_trials(save(epochs().load_data(), tmp_path / name), CUT)
    assert_signals(trials.X, expected(0))
    assert trials.y.tolist() == LABELS
    with pytest.raises(InputError, match=r"run from -0\.5 to 1\.51 s"):
        read_trials(tmp_path / name, {"window": (0, 3)})


def test_a_bids_root_gives_subjects_sessions_events_and_channel_types(tmp_path):
    from mne_bids import BIDSPath, write_raw_bids

    for seed, subject in enumerate(["007", "NA"]):
        recording = raw(seed, kinds=["eeg", "eeg", "eeg", "eog"])
        recording.info["bads"] = ["Cz"]
        where = BIDSPath(subject, "pre", "mi", root=tmp_path / "bids", datatype="eeg")
        write_raw_bids(recording, where, format="BrainVision", allow_preload=True, verbose="error")
    root = (tmp_path / "bids").rename(tmp_path / "bids [copy]")
    save(raw(5), root / "derivatives" / "sub-007_task-mi_eeg.fif")
    trials = read_trials(root, CUT)
    assert (set(trials.subject), set(trials.session), trials.ch_names) == ({"007", "NA"}, {"pre"}, ("C3", "C4"))
    assert_signals(trials.X[:4], expected(0)[:, [0, 2]])

    for events in root.rglob("*_events.tsv"):
        events.unlink()
    (root / "task-mi_events.tsv").write_text("onset\tduration\ttrial_type\n3\tn/a\tT1\n6\t0\tT2\n9\t0\tn/a\n")
    (root / "task-other_events.tsv").write_text("onset\tduration\ttrial_type\n1\t0\tT1\n")
    assert read_trials(root, CUT).onset.tolist() == [3, 6, 3, 6]
