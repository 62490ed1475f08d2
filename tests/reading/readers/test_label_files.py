"""Labels in a second file, and events that could be read in two ways."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from tests.reading.recordings import raw, save, warned
from tests.reading.writers import edf, gdf, noise, pulses, table, windows

SIGNAL = noise(2, 1200)
CHANNELS = {"C3": SIGNAL[0], "C4": SIGNAL[1]}
STARTS, LABELS = np.array([100, 350, 600, 900]), ["left", "right", "right", "left"]
CUT = {"events": "left,right", "window": (0, 1)}
STAGES = [0, 0, 2, 2, 2, 5]


def assert_cues(trials, scale=1.0):
    assert trials.y.tolist() == LABELS
    np.testing.assert_allclose(trials.X, scale * windows(SIGNAL, STARTS, 100), atol=scale * 1e-3)


@pytest.mark.parametrize(
    ("name", "columns", "header"),
    [
        ("a_labels.csv", {"Start (ms)": STARTS * 10, "Label": LABELS}, True),
        ("a_markers.txt", {"start": STARTS / 100, "end": STARTS / 100 + 1, "name": LABELS}, False),
        ("labels/a.csv", {"sample": STARTS, "side": LABELS}, True),
        ("a_events.csv", {"time": STARTS / 100, "left": [1, 0, 0, 1], "right": [0, 1, 1, 0]}, True),
        ("a_intervalMarker.csv", {"latency": STARTS / 100, "type": LABELS, "marker_value": 7}, True),
        (
            "a_events.csv",
            {"left": pulses(1200, {100: 1, 900: 1}, 30), "right": pulses(1200, {350: 1, 600: 1}, 30)},
            True,
        ),
    ],
)
def test_timed_rows_and_columns_of_zeros_and_ones(tmp_path, name, columns, header):
    edf(tmp_path / "anna/a.edf", CHANNELS, 100)
    table(tmp_path / "anna" / name, columns, header=header)
    trials = read_trials(tmp_path, CUT)
    assert_cues(trials, 1e-6)
    assert not trials.warnings


@pytest.mark.parametrize("origin", [1.5, 5000.25, 1.7e9])
@pytest.mark.parametrize("unit", [1, 1000])
def test_events_are_placed_on_the_signals_own_clock(tmp_path, origin, unit):
    stamps = (origin + np.arange(1200) / 100) * unit
    table(tmp_path / "anna/a_ExG.csv", {"TimeStamp": stamps, **CHANNELS})
    table(tmp_path / "anna/a_Marker.csv", {"TimeStamp": stamps[STARTS], "Code": LABELS})
    assert_cues(read_trials(tmp_path, CUT))


def test_bids_onsets_count_from_the_first_sample_whatever_the_clock(tmp_path):
    table(tmp_path / "anna/a.csv", {"time": 0.5 + np.arange(1200) / 100, **CHANNELS})
    table(tmp_path / "anna/a_events.csv", {"onset": STARTS / 100, "label": LABELS})
    trials = read_trials(tmp_path, CUT)
    assert_cues(trials)
    assert warned(trials, "does not start at 0")


def test_a_list_labels_the_cues_in_their_order(tmp_path):
    gdf(
        tmp_path / "A01E.gdf",
        CHANNELS,
        100,
        [(at + shift, code) for at in STARTS for shift, code in ((-50, 768), (0, 783))],
    )
    savemat(tmp_path / "A01E.mat", {"classlabel": [[1], [2], [2], [1]]})
    assert_cues(read_trials(tmp_path / "A01E.gdf", CUT | {"events": "769=left,770=right"}), 1e-6)
    edf(tmp_path / "b.edf", CHANNELS, 100, [(0, 0, "start"), *((at / 100, 0, "cue") for at in STARTS)])
    (tmp_path / "b_labels.txt").write_text("\n".join(LABELS))
    assert_cues(read_trials(tmp_path / "b.edf", CUT), 1e-6)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("1_1.txt", "\n".join(map(str, STAGES))),
        ("1_hypnogram.csv", "epoch,stage\n" + "".join(f"{at},{stage}\n" for at, stage in enumerate(STAGES, 1))),
        (
            "1-profusion.xml",
            f"<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>"
            f"{''.join(f'<SleepStage>{stage}</SleepStage>' for stage in STAGES)}</SleepStages></CMPStudyConfig>",
        ),
        (
            "1-nsrr.xml",
            "<PSGAnnotation><ScoredEvents>"
            + "".join(
                f"<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>{name}</EventConcept>"
                f"<Start>{start}</Start><Duration>{length}</Duration></ScoredEvent>"
                for name, start, length in (("Wake|0", 0, 60), ("Stage 2 sleep|2", 60, 90), ("REM sleep|5", 150, 30))
            )
            + "</ScoredEvents></PSGAnnotation>",
        ),
    ],
    ids=["list", "table", "profusion", "nsrr"],
)
def test_a_label_for_each_fixed_epoch_of_an_edf_under_another_ending(tmp_path, name, text):
    night = noise(1, 180 * 20)
    edf(tmp_path / "anna/1.rec", {"C3": night[0]}, 20)
    (tmp_path / "anna" / name).write_text(text)
    trials = read_trials(tmp_path, {"events": "0=wake,2=n2", "window": (0, 30)})
    assert trials.y.tolist() == ["wake"] * 2 + ["n2"] * 3
    np.testing.assert_allclose(trials.X, 1e-6 * windows(night, range(0, 3000, 600), 600), atol=1e-9)


def test_without_labels_the_unread_files_are_named_with_the_form_that_works(tmp_path):
    edf(tmp_path / "anna/a.edf", CHANNELS, 100)
    (tmp_path / "anna/protocol.log").write_text("left at 1 s")
    (tmp_path / "anna/a_labels.txt").write_text("left\nright\n" * 50)
    with pytest.raises(InputError, match=r"100 labels without times.*protocol\.log.*a_events\.tsv.*onset"):
        read_trials(tmp_path, CUT)


@pytest.mark.parametrize("text", ["onset\tduration\tsample\n0\t1\t0\n", "onset\tduration\n", ""])
def test_an_events_table_that_names_no_events_blocks_nothing(tmp_path, text):
    edf(
        tmp_path / "sub-1_eeg.edf",
        CHANNELS,
        100,
        [(at / 100, 0, name) for at, name in zip(STARTS, LABELS, strict=True)],
    )
    (tmp_path / "sub-1_events.tsv").write_text(text)
    assert_cues(read_trials(tmp_path, CUT), 1e-6)


@pytest.mark.parametrize("cell", ["7:1", "1;7", "[7, 1]"])
def test_several_codes_in_a_cell_are_several_events(tmp_path, cell):
    marker = pulses(1200, dict(zip(STARTS, [cell, 2, 2, 1], strict=True)), idle="")
    path = table(tmp_path / "a.tsv", {**CHANNELS, "marker": marker}, delimiter="\t")
    assert_cues(read_trials(path, CUT | {"events": "1=left,2=right", "sfreq": 100}))


def test_a_code_in_two_columns_is_refused_until_one_is_named(tmp_path):
    path, cut = edf(tmp_path / "a.edf", CHANNELS, 100), CUT | {"events": "1=left,2=right"}
    table(tmp_path / "a_events.csv", {"onset": STARTS / 100, "trial_type": [1, 1, 2, 2], "value": [1, 2, 2, 1]})
    with pytest.raises(InputError, match="two columns, trial_type and value"):
        read_trials(path, cut)
    assert_cues(read_trials(path, cut | {"label_column": "value"}), 1e-6)


def test_a_code_at_other_times_in_a_second_source_is_told(tmp_path):
    path = edf(tmp_path / "a.edf", CHANNELS | {"Trigger": pulses(1200, {200: 1}, 5)}, 100, [(1, 0, "1")])
    assert warned(
        read_trials(path, CUT | {"events": "1"}), "other times in the channel Trigger than in its annotations"
    )


def test_a_number_that_swaps_names_between_files_is_refused(tmp_path):
    for seed, codes in enumerate([{"T1": 1, "T2": 2}, {"T1": 2, "T2": 1}]):
        events = mne.events_from_annotations(recording := raw(seed), codes, verbose="error")[0]
        made = mne.Epochs(recording, events, codes, 0, 1, baseline=None, verbose="error")
        made.save(tmp_path / f"s{seed}-epo.fif", verbose="error")
    with pytest.raises(InputError, match=r"2 stands for T2 in s0-epo\.fif, and for T1 in s1"):
        read_trials(tmp_path, {"events": "1=left,2=right"})
    assert read_trials(tmp_path, {"events": "T1,T2"}).y.tolist() == ["T1", "T2"] * 4


@pytest.mark.parametrize("empty", ["", ",", "nan,nan"])
def test_empty_rows_are_lost_samples_that_keep_their_time(tmp_path, empty):
    path = table(tmp_path / "a.csv", CHANNELS)
    lines = path.read_text().split("\n")
    lines[251:301] = [empty] * 50
    path.write_text("\n".join(lines))
    table(tmp_path / "a_events.csv", {"onset": STARTS / 100, "label": LABELS})
    assert_cues(read_trials(path, CUT | {"sfreq": 100}))
    path.write_text("\n\n".join(lines))
    assert_cues(read_trials(path, CUT | {"sfreq": 100}))


@pytest.mark.parametrize("names", [("SC4001E0", "SC4002E0", "SC4011E0"), ("anna_day1", "anna_day2", "ben_day1")])
def test_two_nights_under_two_subject_names_are_told(tmp_path, names):
    np.savez(tmp_path / "all.npz", X=noise(6, 40).reshape(6, 2, 20), y=[0, 1] * 3, subject=np.repeat(names, 2))
    assert warned(read_trials(tmp_path / "all.npz"), names[0], names[1], "one person")


def test_a_declared_type_beats_a_name_and_device_inputs_are_no_signal(tmp_path):
    names = ("ACC1", "HR2", "LA1", "ECG")
    path = save(raw(names=names, kinds=["seeg"] * 3 + ["ecg"]), tmp_path / "a_raw.fif")
    assert read_trials(path, {"events": "T1", "window": (0, 1)}).ch_names == names[:3]
    inputs = dict.fromkeys(("HTRG001", "SCLK01-177", "POL DC01"), SIGNAL[0])
    path = edf(tmp_path / "b.edf", CHANNELS | inputs, 100, [(1, 0, "left")])
    assert read_trials(path, CUT | {"events": "left"}).ch_names == ("C3", "C4")


def test_columns_of_zeros_and_ones_in_the_signal_table_are_events_and_no_inputs(tmp_path):
    flags = {"left": pulses(1200, {100: 1, 900: 1}, 30), "right": pulses(1200, {350: 1, 600: 1}, 30)}
    assert_cues(read_trials(table(tmp_path / "a.csv", CHANNELS | flags), CUT | {"sfreq": 100}))
