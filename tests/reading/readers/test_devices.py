"""Headsets' and amplifiers' exports, each against the samples and markers that went into it."""

import numpy as np
import pandas as pd
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from tests.reading.recordings import assert_signals, warned
from tests.reading.writers import edf, noise, pulses, table, windows

ROWS = 2400
SENT = {300: 1, 800: 2, 1300: 1, 1800: 2}
MARKERS, NUMBERS = pulses(ROWS, SENT), np.arange(ROWS)
CUT = {"events": "1,2", "window": (0, 0.5)}
MUSE = ("TP9", "AF7", "AF8", "TP10")


def arrival(rate, packet=12):
    """Unix times at which packets reach the computer."""
    late = np.random.default_rng(0).uniform(0, 0.02, ROWS)[NUMBERS // packet]
    return 1.6e9 + (NUMBERS // packet + 1) * packet / rate + late


def clock_times(stamps, form="%Y-%m-%d %H:%M:%S.%f"):
    return pd.to_datetime(stamps, unit="s").strftime(form).str[:-3].tolist()


def named(titles, signal):
    return list(zip(titles, signal, strict=True))


def assert_read(trials, signal, rate, starts=SENT):
    assert trials.sfreq == rate
    np.testing.assert_array_equal(trials.X, windows(signal, starts, round(rate / 2)))


@pytest.mark.parametrize("marker", ["Marker0", "Marker", "stim", ""])
def test_muse_lsl(tmp_path, marker):
    signal = noise(5, ROWS)
    stamps = 5000 + NUMBERS / 256 + np.random.default_rng(0).uniform(-0.03, 0.03, ROWS)[NUMBERS // 12]
    columns = [("timestamps", stamps.round(3)), *named((*MUSE, "Right AUX"), signal), (marker, MARKERS)]
    trials = read_trials(table(tmp_path / "a.csv", columns), CUT)
    assert_read(trials, signal[:4], 256)
    assert trials.ch_names == MUSE and warned(trials, "Left out", "Right AUX")


def mind_monitor(path, stamps, signal):
    columns = [("TimeStamp", clock_times(stamps)), ("Delta_TP9", noise(1, ROWS, 1)[0] / 99)]
    columns += [*named([f"RAW_{name}" for name in MUSE], signal), ("AUX_RIGHT", noise(1, ROWS, 2)[0])]
    lines = table(path, [*columns, ("HSI_TP9", 1), ("Battery", 80), ("Elements", "")]).read_text().splitlines()
    for row, name in sorted([*((row, f"/Marker/{code}") for row, code in SENT.items()), (900, "/muse/blink")])[::-1]:
        lines.insert(row + 1, lines[row + 1].split(",")[0] + "," * 9 + name)
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("case", [str, str.lower])
def test_mind_monitor_with_markers_in_rows_of_their_own(tmp_path, case):
    signal = 800 + noise(4, ROWS)
    path = mind_monitor(tmp_path / "a.csv", arrival(256), signal)
    path.write_text(case(path.read_text()))
    trials = read_trials(path, CUT | {"events": "/Marker/1=a,/Marker/2=b"})
    assert_read(trials, signal, 256)
    assert trials.y.tolist() == list("abab") and warned(trials, *map(case, ("Delta_TP9", "AUX_RIGHT", "Battery")))
    lsl = table(tmp_path / "b.csv", [("timestamps", NUMBERS / 256), *named(MUSE, signal), ("Marker0", MARKERS)])
    assert_read(read_trials(lsl, {"events": "1,2"}, layout=trials.layout), signal, 256)


def test_mind_monitor_at_a_row_a_second_is_refused(tmp_path):
    with pytest.raises(InputError, match="Constant"):
        read_trials(mind_monitor(tmp_path / "a.csv", 1.6e9 + NUMBERS, noise(4, ROWS)), CUT)


def openbci(path, version, channels, rate, kept=slice(None)):
    signal, stamps = noise(channels, ROWS), arrival(rate, rate // 2)
    counter = {4: NUMBERS // 2 % 100 + 101, 8: NUMBERS % 256, 16: 2 * NUMBERS % 256}[channels]
    columns = [("Sample Index", counter), *named([f"EXG Channel {index}" for index in range(channels)], signal)]
    columns += named([f"Accel Channel {index}" for index in range(3)], noise(3, ROWS, 1) / 100)
    others = [("Other", np.zeros(ROWS))] * (5 if channels == 4 else 10)
    short, long = (("Timestamp (Formatted)", clock_times(stamps, form)) for form in ("%H:%M:%S.%f", "%F %T.%f"))
    columns += {
        "2": [],
        "3": [short],
        "4": [short, ("Timestamp", (stamps * 1000).astype(int))],
        "5": [*others, ("Timestamp", stamps), ("Other", MARKERS * 1.0), long],
        "6": [*others, ("Timestamp", stamps), ("Marker Channel", MARKERS * 1.0), long],
        "brainflow": [*others, ("Timestamp", stamps), ("", MARKERS * 1.0)],
    }[version]
    columns = [(title, np.array(cells)[kept]) for title, cells in columns]
    if version == "brainflow":
        return table(path, columns, header=False, delimiter="\t"), signal
    count = "%" if version == "2" else f"%Number of channels = {channels}"
    banner = ["%OpenBCI Raw EEG Data", count, f"%Sample Rate = {rate}.0 Hz"]
    return table(path, columns, banner, header=version in "56", delimiter=", "), signal


@pytest.mark.parametrize("version", ["2", "3", "4", "5", "6", "brainflow"])
@pytest.mark.parametrize(("channels", "rate"), [(4, 200), (8, 250), (16, 125)])
def test_openbci(tmp_path, version, channels, rate):
    path, signal = openbci(tmp_path / "a.txt", version, channels, rate)
    if version in "234":
        trials, samples = read_trials(path, {"pattern": "{label}", "window": (0, 0.5)}), round(rate / 2)
        assert_read(trials, signal, rate, range(0, ROWS - samples + 1, samples))
    else:
        assert_read(read_trials(path, CUT), signal, rate)


def test_openbcis_counter_shows_lost_packets_that_the_stamps_hide(tmp_path):
    path, signal = openbci(tmp_path / "a.txt", "6", 8, 250, np.r_[:850, 860:ROWS])
    trials = read_trials(path, CUT)
    assert_read(trials, signal, 250, [300, 1300, 1800])
    assert warned(trials, "1 trial", "break")


def test_brainflows_copy_beside_the_guis_file_is_not_read_again(tmp_path):
    openbci(tmp_path / "anna" / "OpenBCI-RAW-2024.txt", "6", 8, 250)
    openbci(tmp_path / "anna" / "BrainFlow-RAW_2024_0.csv", "brainflow", 8, 250)
    assert len(read_trials(tmp_path, CUT)) == 4


@pytest.mark.parametrize("rate", ["sampling rate:128", "sampling rate:eeg_128;mot_64;pm_0.1"])
def test_emotivpro(tmp_path, rate):
    signal, names = 4200 + noise(3, ROWS), ("AF3", "T7", "Pz")
    columns = [("Timestamp", 1.6e9 + NUMBERS / 128), ("EEG.Counter", NUMBERS % 128), ("EEG.Interpolated", 0)]
    columns += [*named([f"EEG.{name}" for name in names], signal), ("EEG.RawCq", noise(1, ROWS, 1)[0])]
    columns += [("MarkerIndex", pulses(ROWS, {row: row for row in SENT}, idle="")), ("EEG.MarkerHardware", 0)]
    columns += [("MarkerValueInt", pulses(ROWS, SENT, idle="")), ("CQ.AF3", 4), ("POW.AF3.Theta", [1.5, 2.5])]
    table(tmp_path / "anna" / "a.md.csv", columns, [f"title:a, start timestamp:1600000000.0, {rate}, samples:{ROWS}"])
    table(tmp_path / "anna" / "a_intervalMarker.csv", {"latency": [1.0], "type": ["open"]})
    trials = read_trials(tmp_path, CUT)
    assert_read(trials, signal, 128)
    assert trials.ch_names == names and trials.y.tolist() == list("1212")


@pytest.mark.parametrize("marks", [",.", ".,"])
def test_thousands_marks_are_told_from_decimals_by_the_other_columns(tmp_path, marks):
    signal, swap = 4200 + noise(1, ROWS), str.maketrans(",.", marks)
    columns = {"time": [f"{row / 128:.6f}" for row in NUMBERS], "AF3": [f"{value:,}" for value in signal[0]]}
    columns = {title: [cell.translate(swap) for cell in cells] for title, cells in columns.items()}
    path = table(tmp_path / "a.csv", columns | {"marker": MARKERS}, delimiter=";")
    assert_read(read_trials(path, CUT), signal, 128)


EMOTIV = ("COUNTER", "INTERPOLATED", "AF3", "F7", "RAW_CQ", "GYROX", "MARKER", "TIME_STAMP_s", "CQ_AF3", "CQ_CMS")


def emotiv_columns(signal):
    others = noise(4, ROWS, 1)
    return named(EMOTIV, [NUMBERS % 129, 0 * NUMBERS, *signal, *others[:2], MARKERS, NUMBERS // 128, *others[2:]])


def test_emotivs_testbench(tmp_path):
    signal = 4200 + noise(2, ROWS)
    banner = f"title:a, recorded:18.05.18 17.26.21, sampling:128, labels:{' '.join(EMOTIV)}, chan:10, units:emotiv"
    assert_read(read_trials(table(tmp_path / "a.CSV", emotiv_columns(signal), [banner], False), CUT), signal, 128)


def test_emotivs_edf_beside_its_motion_file(tmp_path):
    signal = 4200 + noise(2, ROWS)
    edf(tmp_path / "anna" / "a.edf", {name: values[:2304] for name, values in emotiv_columns(signal)}, 128)
    edf(tmp_path / "anna" / "a.md.edf", {"Q0": noise(1, 640)[0]}, 64)
    trials = read_trials(tmp_path, CUT)
    assert trials.ch_names == ("AF3", "F7") and not warned(trials, "a.md.edf")
    assert_signals(trials.X, 1e-6 * windows(signal, SENT, 64))


@pytest.mark.parametrize("form", ["recorder", "short titles", "no header", "channels alone"])
def test_unicorn(tmp_path, form):
    signal = noise(8, ROWS)
    sensors = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    titles = [*sensors, "Battery Level", "Counter", "Validation Indicator", "Trigger"]
    if form == "short titles":
        titles = [*(f"{sensor} {axis}" for sensor in ("ACC", "GYR") for axis in "XYZ"), "BAT", "CNT", "VALID", "STATUS"]
    others = named(titles, [*noise(6, ROWS, 1), 93.3, NUMBERS + 1, 1, MARKERS])
    columns = [*named([f"EEG {number}" for number in range(1, 9)], signal), *others]
    if form == "channels alone":
        path = table(tmp_path / "UnicornRecorder_20240101.csv", [*columns[:8], columns[-1]], header=False)
    else:
        path = table(tmp_path / "a.csv", columns, header=form != "no header")
    assert_read(read_trials(path, CUT), signal, 250)


@pytest.mark.parametrize("banner", [True, False])
@pytest.mark.parametrize("padding", ["", 0])
def test_emgworks_with_sensors_at_two_rates(tmp_path, banner, padding):
    signal, slow = noise(2, ROWS), ROWS * 2 // 17
    fast, pad = ("X[s]", (NUMBERS / 1259.259).round(7)), [padding] * (ROWS - slow)
    columns = [fast, ('"Biceps: EMG 1"', signal[0]), ("X[s]", [*(np.arange(slow) / 148.148), *pad])]
    columns += [('"Biceps: ACC.X 1"', [*noise(1, slow)[0], *pad]), fast, ('"Triceps: EMG 2"', signal[1])]
    rates = {"Biceps: EMG 1": 1259.259, "Biceps: ACC.X 1": 148.148, "Triceps: EMG 2": 1259.259}
    columns.append(("Remarks", ["checked"]))
    above = [f"Label: {name} Sampling frequency: {rate:e} Number of points: 9" for name, rate in rates.items()]
    path = table(tmp_path / "fist.csv", columns, above if banner else ())
    trials = read_trials(path, {"pattern": "{label}", "window": (0, 0.5)})
    assert trials.sfreq == pytest.approx(1259.26, abs=0.01) and warned(trials, "Left out", "ACC.X")
    np.testing.assert_array_equal(trials.X, windows(signal, [0, 630, 1260], 630))


@pytest.mark.parametrize("comma", [False, True])
@pytest.mark.parametrize("times", [False, True])
def test_trigno_discover(tmp_path, comma, times):
    signal = noise(2, ROWS)
    own = [["Biceps (81234)", "sensor mode: 40", "EMG 1 (mV)", "2000 Hz", "0.0005 s", *signal[0] / 4]]
    own += [["", "", "ACC X (G)", "148.1481 Hz", "0.00675 s", *noise(1, 177)[0] / 4]]
    own += [["Triceps (85678)", "sensor mode: 40", "EMG 1 (mV)", "2000 Hz", "0.0005 s", *signal[1] / 4]]
    columns = []
    for cells in own:
        if times:
            stamps = np.arange(len(cells) - 5) * float(cells[4][:-2])
            columns.append([*cells[:2], cells[2].split(" (")[0] + " Time Series (s)", "", "", *stamps])
        columns.append(["", "", *cells[2:]] if times else cells)
    above = [
        "Application:, Trigno Discover (1.6.4)",
        "Date/Time:, 1/2/2024 10:00:00",
        "Collection Length (seconds):, 1",
    ]
    path = table(tmp_path / "fist.csv", [("", cells) for cells in columns], above, header=False, delimiter=", ")
    if comma:
        path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    trials = read_trials(path, {"pattern": "{label}", "window": (0, 0.5)})
    assert_read(trials, signal / 4, 2000, [0, 1000])
    assert [name.split(":")[0] for name in trials.ch_names] == ["Biceps", "Triceps"]


def test_trigno_discovers_markers_and_a_sensor_that_sent_nothing(tmp_path):
    signal = noise(1, ROWS)
    columns = [["Biceps (1)", "sensor mode: 40", "EMG 1 (mV)", "1000 Hz", "0.001 s", *signal[0]]]
    columns += [["Triceps (2)", "sensor mode: 40", "EMG 1 (mV)", "1000 Hz", "0.001 s"]]
    markers = {"Name": ["Marker"] * 4, "Label": [*SENT.values()], "Time (s)": [row / 1000 for row in SENT]}
    columns += [["", "", "", "", title, *cells] for title, cells in markers.items()]
    above = ["Application:, Trigno Discover (2.1.0)"]
    trials = read_trials(table(tmp_path / "a.csv", [("", cells) for cells in columns], above, header=False), CUT)
    assert_read(trials, signal, 1000)
    assert warned(trials, "no samples", "Triceps")


def test_a_counter_is_no_signal_under_any_title(tmp_path):
    signal = noise(2, ROWS)
    columns = {"n": NUMBERS % 256, "elapsed": NUMBERS / 250, "a": signal[0], "b": signal[1], "marker": MARKERS}
    trials = read_trials(table(tmp_path / "a.csv", columns), CUT | {"sfreq": 250})
    assert_read(trials, signal, 250)
    assert warned(trials, "Left out", "n, elapsed")
