"""What each file format leaves to its reader: pauses, rejections, second files, streams and structs."""

import datetime
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from autotransfer.reading.readers.base import TABLE_ENDINGS, known_endings, readers
from tests.reading.recordings import assert_signals, warned
from tests.reading.writers import edf, gdf, noise, pulses, table, windows, xdf

NAMES = ("C3", "Cz", "C4")
SIGNAL = noise(3, 1200)
CHANNELS = dict(zip(NAMES, SIGNAL, strict=True))
SENT = {100: 1, 400: 2, 700: 1, 1000: 2}
CUT = {"events": "1,2", "window": (0, 1)}


def cell(items):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


def structs(fields, rows):
    return np.array([tuple(row) for row in rows], [(field, object) for field in fields])


def test_the_manual_lists_every_reader_with_its_endings():
    manual = (Path(__file__).parents[3] / "docs" / "data.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|[^|\n]+\| (`\.[^|\n]+)\| `(\w+)` \|", manual, re.M)
    listed = {name: set(re.findall(r"`(\.[\w.]+)`", endings)) for endings, name in rows}
    listed |= {name: set(TABLE_ENDINGS) for name in re.findall(r"\| any table \| `(\w+)` \|", manual)}
    listed |= {name: set() for name in re.findall(r"\| by content \| `(\w+)` \|", manual)}
    endings = {name: set(readers[name].endings) for name in readers if name not in readers.external()}
    for name in ("mne", "mne_vague"):  # of these the manual lists only those that are tested
        assert listed.pop(name) <= endings.pop(name)
    del endings["curry"]
    assert listed == endings


def test_every_ending_that_mne_reads_is_known():
    from mne.io._read_raw import _get_supported

    parts_of_curry = {".dap", ".rs3", ".cef", ".cdt.cef", ".cdt.dpa"}
    assert set(_get_supported()) - parts_of_curry <= set(known_endings())


def test_a_discontinuous_edf_puts_events_where_they_happened(tmp_path):
    starts = [*range(5), *range(7, 14)]
    marks = [(1, 0, "1"), (4.5, 0, "2"), (6, 0, "2"), (7, 0, "1"), (13, 0, "2")]
    trials = read_trials(edf(tmp_path / "a.edf", CHANNELS, 100, marks, starts), CUT)
    assert_signals(trials.X, 1e-6 * windows(SIGNAL, [100, 500, 1100], 100))
    assert warned(trials, "1 trial", "paused") and warned(trials, "1 trial", "break") and not warned(trials, "Omitted")


@pytest.mark.parametrize("names", [("SC4001E0-PSG", "SC4001EC-Hypnogram"), ("night", "night_hypnogram")])
def test_a_hypnogram_beside_a_recording_gives_its_stages(tmp_path, names):
    edf(tmp_path / "anna" / f"{names[0]}.edf", CHANNELS | {"EMG submental": noise(1, 120)[0]}, 10)
    stages = [(0, 60, "Sleep stage W"), (60, 30, "Sleep stage 1")]
    edf(tmp_path / "anna" / f"{names[1]}.edf", {}, 10, stages, start="10.00.30")
    trials = read_trials(tmp_path, {"events": "Sleep stage W=wake,Sleep stage 1=n1", "window": (0, 30), "step": 30})
    assert trials.y.tolist() == ["wake", "wake", "n1"]
    assert_signals(trials.X, 1e-6 * windows(SIGNAL, [300, 600, 900], 300))


def test_gdf_trials_marked_as_rejected_are_left_out_and_counted(tmp_path):
    events = [event for start, code in SENT.items() for event in ((start - 50, 768), (start, 768 + code))]
    path = gdf(tmp_path / "a.gdf", CHANNELS, 100, sorted([*events, (350, 1023)]))
    trials = read_trials(path, CUT | {"events": "769,770"})
    assert_signals(trials.X, 1e-6 * windows(SIGNAL, [100, 700, 1000], 100))
    assert warned(trials, "Dropped 1 trial", "1023")


def eeglab(path, data, **fields):
    trials = 1 if data.ndim == 2 else data.shape[2]
    start = 0.0 if trials == 1 else -0.5
    content = {"data": data.astype("f4"), "nbchan": 3, "pnts": data.shape[1], "trials": trials, "srate": 100.0}
    content |= {"xmin": start, "xmax": start + (data.shape[1] - 1) / 100, "chanlocs": structs(["labels"], zip(NAMES))}
    savemat(path, {"EEG": content | fields}, appendmat=False)
    return path


def test_an_eeglab_epoch_is_labelled_by_its_event_at_latency_zero(tmp_path):
    within = [
        [("target", -300), ("standard", 0), ("target", 400)],
        [("standard", -300), ("target", 0)],
        [("target", 0), ("boundary", 200)],
        [("standard", 0)],
        [("target", 0)],
    ]
    events = [(kind, 150 * index + 51 + ms / 10, index + 1) for index, own in enumerate(within) for kind, ms in own]
    epochs = [[cell(column) for column in zip(*own, strict=True)] for own in within]
    X = windows(SIGNAL, range(0, 750, 150), 150)
    path = eeglab(
        tmp_path / "a.set",
        X.transpose(1, 2, 0),
        event=structs(["type", "latency", "epoch"], events),
        epoch=structs(["eventtype", "eventlatency"], epochs),
        reject={"rejmanual": [0, 0, 0, 0, 1]},
    )
    trials = read_trials(path, {"events": "target,standard", "window": (0, 0.5)})
    assert trials.y.tolist() == ["standard", "target", "standard"]
    assert_signals(trials.X, 1e-6 * X[[0, 1, 3], :, 50:100])
    assert warned(trials, "1 trial", "boundary") and warned(trials, "1 trial", "rejected")


def test_no_trial_crosses_an_eeglab_boundary_and_what_was_cut_out_costs_no_other(tmp_path):
    events = [*((str(code), start + 1.0, 0.0) for start, code in SENT.items()), ("boundary", 450.5, 500.0)]
    path = eeglab(tmp_path / "a.set", SIGNAL, event=structs(["type", "latency", "duration"], events))
    assert_signals(read_trials(path, CUT).X, 1e-6 * windows(SIGNAL, [100, 700, 1000], 100))


def test_bnci_runs_with_class_names_and_artifacts(tmp_path):
    run = {"X": SIGNAL.T * 1.0, "fs": 100, "classes": cell(["left hand", "right hand"]), "artifacts": [0, 1, 0, 0]}
    eyes = run | {"trial": [], "y": [], "artifacts": []}
    savemat(tmp_path / "A01T.mat", {"data": cell([eyes, run | {"trial": np.add([*SENT], 1), "y": [*SENT.values()]}])})
    trials = read_trials(tmp_path / "A01T.mat", CUT | {"events": "left hand=left,2=right"})
    assert trials.y.tolist() == ["left", "left", "right"] and warned(trials, "1 trial", "rejected")
    np.testing.assert_array_equal(trials.X, windows(SIGNAL, [100, 700, 1000], 100))


def test_fieldtrip_trials_of_unequal_span_with_classes_in_trialinfo(tmp_path):
    spans = [(-50, 100), (-20, 120), (-50, 100), (-50, 60)]
    data = {
        "trial": cell([SIGNAL[:, at + first : at + last] * 1.0 for at, (first, last) in zip(SENT, spans, strict=True)]),
        "time": cell([np.arange(*span) / 100 for span in spans]),
        "label": cell(NAMES),
        "fsample": 100.0,
        "trialinfo": np.array([[11, 1], [12, 2], [13, 1], [14, 2.0]]),
    }
    savemat(tmp_path / "a.mat", {"clean": data})
    trials = read_trials(tmp_path / "a.mat", {"window": (0, 1)})
    assert trials.y.tolist() == [1, 2, 1] and trials.ch_names == NAMES
    assert warned(trials, "column 2 of 2") and warned(trials, "1 trial", "shorter")
    np.testing.assert_array_equal(trials.X, windows(SIGNAL, [100, 400, 700], 100))
    assert read_trials(tmp_path / "a.mat", {"label_column": "1"}).y.tolist() == [11, 12, 13, 14]


@pytest.mark.parametrize(("name", "options"), [("trig", {}), ("flash", {"label_column": "flash"})])
@pytest.mark.parametrize("held", [1, 10, 100])
def test_gtec_keeps_the_signal_in_y_and_the_trigger_beside_it(tmp_path, name, options, held):
    trigger = pulses(1200, {100: 1, 400: -1, 700: 1}, held)
    savemat(tmp_path / "a.mat", {"y": SIGNAL.T * 1.0, name: trigger[:, None] * 1.0, "fs": 100})
    trials = read_trials(tmp_path / "a.mat", {"events": "1=left,-1=right", "window": (0, 1)} | options)
    assert trials.y.tolist() == ["left", "right", "left"]
    np.testing.assert_array_equal(trials.X, windows(SIGNAL, [100, 400, 700], 100))


def test_a_simulink_matrix_has_its_clock_first_and_a_trigger_among_its_rows(tmp_path):
    savemat(tmp_path / "a.mat", {"y": np.vstack([np.arange(1200) / 100, SIGNAL, pulses(1200, SENT, 5)])})
    trials = read_trials(tmp_path / "a.mat", CUT)
    assert trials.sfreq == 100
    np.testing.assert_array_equal(trials.X, windows(SIGNAL, SENT, 100))


def test_ninapro_exercises_that_reuse_numbers_are_told_apart(tmp_path):
    for exercise in (1, 2):
        content = {"emg": noise(3, 400, exercise).T, "restimulus": np.repeat([0, 1, 0, 2], 100), "subject": 1}
        savemat(tmp_path / f"S1_E{exercise}.mat", content | {"exercise": exercise})
    options = {"sfreq": 100, "label_column": "restimulus", "window": (0, 1)}
    assert warned(read_trials(tmp_path, options), "exercise 1, exercise 2")
    apart = read_trials(tmp_path, options | {"events": "0=rest,E1/1,E2/1"})
    assert apart.y.tolist() == ["rest", "E1/1", "rest", "rest", "E2/1", "rest"] and not warned(apart, "exercise")


@pytest.mark.parametrize("names", [("X", "y"), ("anna_data", "anna_labels"), ("X_anna", "y_anna"), ("anna", "anna_y")])
def test_npy_files_find_their_labels(tmp_path, names):
    X = windows(SIGNAL, SENT, 100)
    for name, values in zip(names, (X, [*SENT.values()]), strict=True):
        np.save(tmp_path / f"{name}.npy", values)
    trials = read_trials(tmp_path)
    assert trials.y.tolist() == [1, 2, 1, 2]
    np.testing.assert_array_equal(trials.X, X)


def test_axes_that_the_sizes_leave_open_are_refused_or_told(tmp_path):
    X = windows(noise(4, 1200), SENT, 100)
    savemat(tmp_path / "square.mat", {"X": X.transpose(1, 2, 0), "y": [1, 2, 1, 2]})
    with pytest.raises(InputError, match="--axes"):
        read_trials(tmp_path / "square.mat")
    np.testing.assert_array_equal(read_trials(tmp_path / "square.mat", {"axes": "channels,samples,trials"}).X, X)
    savemat(tmp_path / "short.mat", {"X": X[:3, :, :5], "y": [1, 2, 1]})
    assert warned(read_trials(tmp_path / "short.mat"), "guessed", "--axes trials,channels,samples")


def streams():
    true = 500 + np.arange(1200) / 100
    jitter = np.random.default_rng(0).normal(0, 0.002, 1200)
    markers = ("cues", "Markers", 0, true[[*SENT]], [str(code) for code in SENT.values()], None)
    return markers, ("amp", "EEG", 100, true + jitter, SIGNAL.T, NAMES)


def test_xdf_places_markers_by_their_stamps_and_passes_over_other_streams(tmp_path):
    motion = ("head", "Accelerometer", 50, 500 + np.arange(600) / 50, noise(3, 600).T, None)
    trials = read_trials(xdf(tmp_path / "a.xdf", motion, *streams()), CUT)
    assert trials.ch_names == NAMES and warned(trials, "amp, not head")
    np.testing.assert_array_equal(trials.X, windows(SIGNAL, SENT, 100))


def test_xdf_with_lost_samples_keeps_later_markers_in_place(tmp_path):
    markers, (name, kind, rate, stamps, samples, labels) = streams()
    kept = np.r_[:450, 600:1200]
    trials = read_trials(xdf(tmp_path / "a.xdf", markers, (name, kind, rate, stamps[kept], samples[kept], labels)), CUT)
    np.testing.assert_allclose(trials.X, windows(SIGNAL, [100, 700, 1000], 100), atol=1e-4)


def test_xdf_with_two_signals_needs_a_choice(tmp_path):
    arm = ("arm", "EMG", 100, 500 + np.arange(1200) / 100, noise(2, 1200, 1).T, None)
    path = xdf(tmp_path / "a.xdf", arm, *streams())
    with pytest.raises(InputError, match=r"arm \(EMG\), amp \(EEG\).*--signal"):
        read_trials(path, CUT)
    np.testing.assert_array_equal(read_trials(path, CUT | {"signal": "emg"}).X, windows(noise(2, 1200, 1), SENT, 100))


def test_an_mff_folder_is_one_recording(tmp_path):
    from mffpy import Writer
    from mffpy.bin_writer import BinWriter

    began, signal = datetime.datetime(2020, 1, 1, 10, 0, 0, 1000, datetime.UTC), noise(33, 1200)
    (tmp_path / "anna").mkdir()
    writer, samples = Writer(str(tmp_path / "anna" / "a.mff")), BinWriter(sampling_rate=100)
    samples.add_block(signal.astype("f4"))
    writer.addxml("fileInfo", recordTime=began)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    events = [
        {"beginTime": began + datetime.timedelta(seconds=start / 100), "duration": 1, "code": f"cue{code}"}
        for start, code in SENT.items()
    ]
    writer.addxml("eventTrack", "Events_cues.xml", name="cues", trackType="STIM", events=events)
    writer.addbin(samples)
    writer.write()
    trials = read_trials(tmp_path, CUT | {"events": "cue1,cue2"})
    assert trials.y.tolist() == ["cue1", "cue2"] * 2 and set(trials.subject) == {"anna"}
    assert_signals(trials.X[:, :32], 1e-6 * windows(signal[:32], SENT, 100))


def test_a_workbook_reads_as_its_table_does_and_two_sheets_need_a_choice(tmp_path):
    frame = pd.DataFrame({"time": np.arange(1200) / 100, **CHANNELS, "marker": pulses(1200, SENT)})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["eyes open"]}).to_excel(book, sheet_name="about", index=False)
        frame.to_excel(book, sheet_name="eeg", index=False, startrow=2)
    trials = read_trials(tmp_path / "a.xlsx", CUT)
    np.testing.assert_array_equal(trials.X, windows(SIGNAL, SENT, 100))
    assert warned(trials, "Only the sheet eeg")
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        for name, rows in (("first", 250), ("second", 550)):
            frame[:rows].to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match="--signal"):
        read_trials(tmp_path / "b.xlsx", CUT)
    assert len(read_trials(tmp_path / "b.xlsx", CUT | {"signal": "second"})) == 2


def test_another_format_is_handed_to_mne(tmp_path):
    """Persyst: a text layout beside 16-bit samples."""
    layout = ["[FileInfo]", "File=a.dat", "FileType=Interleaved", "SamplingRate=100", "HeaderLength=0", "Calibration=1"]
    layout += ["WaveformCount=3", "DataType=0", "[Patient]", "Sex=", "Hand=", "BirthDate=//", "TestDate=01/01/2020"]
    layout += ["TestTime=10:00:00", "[ChannelMap]", *(f"{name}={number}" for number, name in enumerate(NAMES, 1))]
    layout += ["[Comments]", *(f"{start / 100},0,0,0,{code}" for start, code in SENT.items())]
    table(tmp_path / "anna" / "a.lay", {"": layout}, header=False)
    SIGNAL.T.astype("<i2").tofile(tmp_path / "anna" / "a.dat")
    theirs = mne.io.read_raw(tmp_path / "anna" / "a.lay", verbose="error").get_data()
    assert_signals(read_trials(tmp_path, CUT).X, windows(theirs, SENT, 100))


def test_a_continuous_fieldtrip_struct_takes_the_events_saved_beside_it(tmp_path):
    data = {"trial": cell([SIGNAL * 1.0]), "time": cell([np.arange(1200) / 100]), "label": cell(NAMES), "fsample": 100}
    events = structs(["type", "sample", "value"], [("STATUS", start + 1, code) for start, code in SENT.items()])
    savemat(tmp_path / "a.mat", {"data": data, "event": events})
    np.testing.assert_array_equal(read_trials(tmp_path / "a.mat", CUT).X, windows(SIGNAL, SENT, 100))


def test_a_bnci_speller_has_a_label_a_sample(tmp_path):
    run = {"X": SIGNAL.T * 1.0, "y": pulses(1200, SENT, 12), "trial": [1, 601], "channels": cell(NAMES), "fs": 100}
    savemat(tmp_path / "a.mat", {"data": run})
    trials = read_trials(tmp_path / "a.mat", CUT)
    assert trials.ch_names == NAMES
    np.testing.assert_array_equal(trials.X, windows(SIGNAL, SENT, 100))


def test_a_unicorn_stream_without_channel_names_gives_its_eeg(tmp_path):
    markers, (_, _, rate, stamps, _, _) = streams()
    path = xdf(tmp_path / "a.xdf", markers, ("UN-2021.05.36", "Data", rate, stamps, noise(17, 1200).T, None))
    np.testing.assert_array_equal(read_trials(path, CUT).X, windows(noise(17, 1200)[:8], SENT, 100))


@pytest.mark.parametrize("name", ["a.xdf", "a.gdf", "a.npy", "a.xlsx", "a.cnt", "a.raw", "a.mff/info.xml"])
def test_a_file_that_is_not_what_its_ending_says_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(bytes(range(256)) * 8)
    with pytest.raises(InputError, match=re.escape(name.split("/")[0])):
        read_trials(tmp_path, CUT)
