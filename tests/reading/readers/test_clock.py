"""Rates and breaks from time stamps, against the clock that made the stamps."""

import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from autotransfer.reading.readers.common.clock import fit_clock, read_counter
from tests.reading.recordings import warned
from tests.reading.writers import noise, pulses, table, windows


def stamped(kind, rate, samples, seed):
    rng, true = np.random.default_rng(seed), 1000 + np.arange(samples) / rate
    packet = np.arange(samples) // 12
    return {
        "exact": true,
        "milliseconds": true.round(3),
        "noisy": true + rng.normal(0, 0.3 / rate, samples),
        "packets": (true + rng.uniform(-0.03, 0.03, packet[-1] + 1)[packet]).round(3),
        "repeated": 1000 + (packet + 1) * 12 / rate + rng.exponential(0.003, packet[-1] + 1)[packet],
        "bursts": 1000 + (np.arange(samples) // 120 + 1) * 120 / rate + np.arange(samples) % 120 * 1e-5,
        "whole seconds": np.floor(true),
    }[kind]


KINDS = ("exact", "milliseconds", "noisy", "packets", "repeated", "bursts", "whole seconds")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", [128, 250, 256, 500])
def test_stamps_of_any_kind_give_the_true_rate_and_no_break(kind, rate):
    for seed in range(3):
        clock = fit_clock(stamped(kind, rate, 40 * rate, seed))
        assert (clock.sfreq, clock.samples, clock.breaks) == (rate, 40 * rate, [])


@pytest.mark.parametrize("kind", KINDS[:5])
@pytest.mark.parametrize("lost", [48, 600])
def test_missing_samples_are_a_break_where_they_went_missing(kind, lost):
    for seed in range(3):
        clock = fit_clock(np.delete(stamped(kind, 256, 12000, seed), slice(4800, 4800 + lost)))
        assert clock.sfreq == 256
        np.testing.assert_allclose(clock.breaks, [(4800 / 256, (4800 + lost) / 256)], atol=0.02)


def test_a_stall_that_is_made_up_is_no_break():
    stamps = stamped("exact", 250, 10000, 0)
    stamps[5000:5150] = stamps[5150] - 1e-5 * np.arange(150, 0, -1)
    clock = fit_clock(stamps)
    assert (clock.sfreq, clock.samples, clock.breaks) == (250, 10000, [])


def test_a_stated_rate_wins_and_a_large_difference_is_told(tmp_path):
    signal = noise(2, 1000)
    columns = {"time": np.arange(1000) / 240, "C3": signal[0], "C4": signal[1], "marker": pulses(1000, {500: 1})}
    path = table(tmp_path / "a.csv", columns, ["# Sampling rate: 250 Hz"])
    trials = read_trials(path, {"events": "1", "window": (0, 1)})
    assert trials.sfreq == 250 and warned(trials, "250 Hz", "suggest 240")
    np.testing.assert_array_equal(trials.X, windows(signal, [500], 250))


@pytest.mark.parametrize("row", [0, 37, 99])
def test_an_empty_time_cell_costs_nothing(tmp_path, row):
    signal, time = noise(2, 100), [*(np.arange(100) / 20)]
    time[row] = ""
    path = table(tmp_path / "a.csv", {"time": time, "label": "rest", "C3": signal[0], "C4": signal[1]})
    np.testing.assert_array_equal(read_trials(path, {"window": (0, 1)}).X, windows(signal, range(0, 100, 20), 20))


@pytest.mark.parametrize("day", ["", "2024-01-08 ", "01/08/2024 "])
def test_a_cell_that_is_no_time_is_named(tmp_path, day):
    time = [f"{day}10:00:{row / 10:06.3f}" for row in range(100)]
    columns = {"time": time, "label": "rest", "C3": noise(1, 100)[0]}
    assert read_trials(table(tmp_path / "a.csv", columns), {"window": (0, 1)}).sfreq == 10
    time[50] = "paused"
    with pytest.raises(InputError, match="row 52: column 'time' holds 'paused'"):
        read_trials(table(tmp_path / "a.csv", columns), {"window": (0, 1)})


@pytest.mark.parametrize("unit", [1, 1000])
def test_an_epochs_table_is_cut_from_its_own_time_zero(tmp_path, unit):
    signal, classes = noise(2, 600), ["left", "right"] * 2
    columns = {"time": np.tile(np.arange(-50, 100) * unit / 100, 4), "condition": np.repeat(classes, 150)}
    path = table(tmp_path / "a.csv", columns | {"epoch": np.repeat(range(4), 150), "C3": signal[0], "C4": signal[1]})
    trials = read_trials(path, {"window": (0, 0.5)})
    assert trials.y.tolist() == classes and trials.sfreq == 100
    np.testing.assert_array_equal(trials.X, windows(signal, range(50, 600, 150), 50))


def in_bursts(samples, spread, seed, lost=slice(0)):
    """As a Cyton's dongle hands them over: about 120 at a time, late by a varying time, in whole milliseconds."""
    rng = np.random.default_rng(seed)
    ends = np.cumsum(rng.integers(112, 128, samples // 100))
    burst = np.searchsorted(ends, np.arange(samples), "right")
    within = np.arange(samples) - np.append(0, ends)[burst]
    stamps = 1.6e9 + ends[burst] / 249.8 + rng.exponential(0.02, len(ends))[burst] + within * spread / 120
    return np.delete(np.maximum.accumulate(stamps).round(3), lost), np.delete(np.arange(samples) % 256, lost)


@pytest.mark.parametrize("spread", [0.003, 0.02, 0.1])
@pytest.mark.parametrize("seconds", [4, 12, 300])
def test_bursts_stamped_in_whole_milliseconds_are_no_breaks(spread, seconds):
    for seed in range(5):
        stamps, counter = in_bursts(250 * seconds, spread, seed)
        for count in (read_counter(counter), None):
            clock = fit_clock(stamps, 250, count)
            assert (clock.samples, clock.breaks) == (250 * seconds, [])
        assert seconds < 300 or fit_clock(stamps).sfreq == 250


@pytest.mark.parametrize("lost", [10, 256, 600])
def test_a_counter_and_bursts_together_find_what_was_lost(lost):
    stamps, counter = in_bursts(15000, 0.01, 0, slice(7000, 7000 + lost))
    clock = fit_clock(stamps, 250, read_counter(counter))
    assert clock.samples == 15000
    np.testing.assert_allclose(clock.breaks, [(28, 28 + lost / 250)], atol=0.5 if lost == 256 else 1e-6)


def test_an_unbroken_counter_beats_a_computers_clock_that_is_set():
    stamps, counter = in_bursts(15000, 0.01, 0)
    for shift in (-1.5, 2.5):
        clock = fit_clock(stamps + shift * (np.arange(15000) > 7000), 250, read_counter(counter))
        assert (clock.samples, clock.breaks) == (15000, [])


def test_stamps_beat_the_rate_that_brainflows_columns_suggest(tmp_path):
    rows = [np.arange(800) % 256, *noise(8, 800), *np.zeros((13, 800)), 1.7e9 + np.arange(800) / 1000, np.zeros(800)]
    path = table(tmp_path / "rest.csv", list(enumerate(rows)), header=False, delimiter="\t")
    assert read_trials(path, {"pattern": "{label}", "window": (0, 0.1)}).sfreq == 1000
