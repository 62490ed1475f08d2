"""Trigger ports and marker columns give the events that the experimenter sent."""

import numpy as np
import pytest

from autotransfer.reading.read import read_trials
from autotransfer.reading.readers.common.triggers import channel_events
from tests.reading.recordings import assert_signals, raw, save, warned
from tests.reading.writers import edf, noise, pulses, table, windows

SENT = {100: 1, 300: 2, 500: 1, 700: 2}


@pytest.mark.parametrize(
    ("runs", "sent"),
    [
        ([(1, 1), (3, 9)], [(10, "3")]),
        ([(3, 9), (2, 1)], [(10, "3")]),
        ([(4, 1), (6, 1), (7, 9)], [(10, "7")]),
        ([(1, 5), (3, 5), (2, 5)], [(10, "1"), (15, "2")]),
        ([(1, 20), (5, 5), (1, 20)], [(10, "1"), (30, "4")]),
        ([(1, 5), (2, 5)], [(10, "1"), (15, "2")]),
        ([(2, 5), (1, 5)], [(10, "2"), (15, "1")]),
        ([(1, 1), (0, 1), (3, 1)], [(10, "1"), (12, "3")]),
    ],
)
@pytest.mark.parametrize("idle", [0, 0xFF00])
def test_a_port_that_settles_overlaps_or_idles_high(runs, sent, idle):
    port = np.concatenate([np.full(length, code) for code, length in [(0, 10), *runs, (0, 200)]])
    events, _ = channel_events(port | idle, 100)
    assert [(round(event.onset * 100), event.names[0]) for event in events] == sent


def test_a_settling_port_in_a_file_gives_one_trial_a_code(tmp_path):
    port = pulses(1000, {100: 1, 300: 3, 500: 1, 700: 3}, held=5)
    port[[300, 700]] = 1
    recording = raw(names=("C3", "STI 014"), kinds=["eeg", "stim"], cues=(), data=[noise(1, 1000)[0], port])
    trials = read_trials(save(recording, tmp_path / "a_raw.fif"), {"events": "1=left,3=right", "window": (0, 1)})
    assert trials.y.tolist() == ["left", "right"] * 2 and trials.onset.tolist() == [1, 3, 5, 7]


def test_biosemis_status_bits_idle_byte_and_spare_inputs(tmp_path):
    signal, port = noise(4, 1000), pulses(1000, SENT, held=4) | 0xFF00 | 0x100000
    port[640:] |= 0x10000
    path = edf(tmp_path / "a.bdf", dict(zip(["C3", "C4", "EXG1", "EXG2", "Status"], [*signal, port], strict=True)), 100)
    trials = read_trials(path, {"events": "1=left,2=right", "window": (0, 1)})
    assert trials.y.tolist() == ["left", "right"] * 2 and warned(trials, "Left out", "EXG1, EXG2")
    assert_signals(trials.X, 1e-6 * windows(signal[:2], SENT, 100))


@pytest.mark.parametrize("title", ["trigger", "Marker0", "STIM", "label", "", None])
@pytest.mark.parametrize(("held", "idle"), [(1, 0), (4, 0), (20, 0), (1, "")])
def test_a_code_held_in_a_table_is_one_event(tmp_path, title, held, idle):
    signal = noise(2, 1000)
    columns = {"time": np.arange(1000) / 100, "C3": signal[0], "C4": signal[1], title: pulses(1000, SENT, held, idle)}
    path = table(tmp_path / "a.csv", columns)
    path.write_text(path.read_text().replace(",None", ""))  # the column lies beyond the header
    trials = read_trials(path, {"events": "1,2", "window": (0, 1)})
    assert trials.y.tolist() == ["1", "2"] * 2
    np.testing.assert_array_equal(trials.X, windows(signal, SENT, 100))


def test_long_annotations_say_that_step_cuts_them(tmp_path):
    path = edf(tmp_path / "a.edf", {"Cz": noise(1, 3000)[0]}, 20, [(0, 120, "wake"), (120, 30, "n1")])
    once = read_trials(path, {"events": "wake,n1"})
    assert len(once) == 2 and warned(once, "one trial each", "--step")
    assert read_trials(path, {"events": "wake,n1", "step": 30}).y.tolist() == ["wake"] * 4 + ["n1"]
