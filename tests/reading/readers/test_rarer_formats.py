"""Every other format that the manual lists, on files that are laid out as its description says."""

import datetime
import importlib.util
import struct

import numpy as np
import pytest
from scipy.io import savemat

from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.read import read_trials
from tests.reading.readers.test_formats import cell
from tests.reading.recordings import arrays, warned
from tests.reading.writers import edf, noise, pulses, table, windows

NAMES, SIGNAL = ("C3", "Cz", "C4"), noise(3, 1200)
SENT = {100: 1, 350: 2, 600: 2, 900: 1}
CUT = {"events": "1,2", "window": (0, 1)}


def assert_read(trials, scale=1e-6, names=NAMES):
    assert trials.y.tolist() == list("1221") and trials.ch_names == names
    np.testing.assert_allclose(trials.X, scale * windows(SIGNAL, SENT, 100), atol=scale * 1e-2)


def with_events(path):
    table(path.with_name(f"{path.stem}_events.csv"), {"sample": list(SENT), "value": list(SENT.values())})
    return path


def test_bci2000_has_its_names_gains_and_states(tmp_path):
    lines = ["[ State Vector Definition ] ", "Running 1 0 0 0", "StimulusCode 8 0 0 1", "StimulusType 1 0 1 1"]
    lines += ["[ Parameter Definition ] ", "Source float SamplingRate= 100Hz 256 0 % // the rate"]
    lines += ["Source list ChannelNames= 3 C3 Cz C4 % % %", "Source floatlist SourceChOffset= 3 40 40 40 0 % %"]
    rest = "\r\n".join([*lines, "Source floatlist SourceChGain= 3 0.5 0.5muV 0.0005mV 1 % %", "", ""])
    first = "BCI2000V= 1.1 HeaderLen= %6d SourceCh= 3 StatevectorLen= 2 DataFormat= int16\r\n"
    code = pulses(1200, SENT, 20)
    frames = np.vstack([2 * SIGNAL + 40, 1 | code << 1 | (code == 2) << 9]).T.astype("<i2")
    (tmp_path / "a.dat").write_bytes((first % (len(first % 0) + len(rest)) + rest).encode() + frames.tobytes())
    assert_read(read_trials(tmp_path / "a.dat", CUT))
    speller = read_trials(
        tmp_path / "a.dat", CUT | {"events": "0,1", "label_column": "StimulusType", "columns": "StimulusCode"}
    )
    assert speller.y.tolist() == list("0110") and speller.columns["StimulusCode"].tolist() == [1, 2, 2, 1]


def test_wfdb_with_its_annotations(tmp_path):
    import wfdb

    (folder := tmp_path / "anna").mkdir()
    storage = {"fmt": ["16"] * 3, "adc_gain": [10.0] * 3, "baseline": [0] * 3, "write_dir": str(folder)}
    wfdb.wrsamp("a", 100, ["mV"] * 3, list(NAMES), d_signal=SIGNAL.T, comments=["age: 54"], **storage)
    wfdb.wrann("a", "atr", np.array(list(SENT)), ['"'] * 4, aux_note=list("1221"), write_dir=str(folder))
    assert_read(trials := read_trials(tmp_path, CUT), 0.1)
    assert trials.columns["age"].tolist() == [54] * 4
    assert_read(read_trials(folder / "a.dat", CUT), 0.1)


def test_nwb_with_its_trials_and_a_series_as_target(tmp_path):
    import pynwb

    content = pynwb.NWBFile("test", "a", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    content.subject = pynwb.file.Subject(subject_id="anna")
    group = content.create_electrode_group("cap", "a cap", "scalp", content.create_device("amplifier"))
    content.add_electrode_column("label", "its name")
    for name in NAMES:
        content.add_electrode(group=group, location="scalp", label=name)
    electrodes, timing = content.create_electrode_table_region([0, 1, 2], "all"), {"rate": 100.0, "starting_time": 7.0}
    content.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="eeg", data=SIGNAL.T, electrodes=electrodes, conversion=1e-6, **timing)
    )
    content.add_acquisition(pynwb.TimeSeries(name="force", data=np.arange(1200) / 8, unit="N", **timing))
    for column in ("condition", "rt"):
        content.add_trial_column(column, column)
    for start, code in SENT.items():
        content.add_trial(7 + start / 100, 8 + start / 100, condition=code, rt=start / 1000)
    with pynwb.NWBHDF5IO(str(tmp_path / "a.nwb"), "w") as file:
        file.write(content)
    assert_read(trials := read_trials(tmp_path, CUT))
    assert set(trials.subject) == {"anna"} and trials.columns["rt"].tolist() == [0.1, 0.35, 0.6, 0.9]
    np.testing.assert_allclose(read_trials(tmp_path, CUT | {"target": "force"}).y, [(at + 99) / 8 for at in SENT])


def test_openvibe_places_each_event_of_a_cell_by_its_own_date(tmp_path):
    rows = {start - 3: (f"786:{code}", f"{start / 100 - 0.03}:{start / 100}", "0:0") for start, code in SENT.items()}
    events = {
        title: pulses(1200, {row: cells[at] for row, cells in rows.items()}, idle="")
        for at, title in enumerate(("Event Id", "Event Date", "Event Duration"))
    }
    columns = {"Time:100Hz": np.arange(1200) / 100, "Epoch": np.arange(1200) // 32}
    assert_read(
        read_trials(table(tmp_path / "a.csv", columns | dict(zip(NAMES, SIGNAL, strict=True)) | events), CUT), 1
    )


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_neuroscan_of_either_size_of_sample(tmp_path, kind, counted):
    data, head = SIGNAL.T.astype(kind).tobytes(), bytearray(900 + 75 * 3)
    head[225:243] = b"01/01/20\0\x0010:00:00"
    for place, form, value in (
        (370, "H", 3),
        (376, "H", 100),
        (864, "i", 1200 * counted),
        (886, "i", len(head + data)),
    ):
        struct.pack_into(f"<{form}", head, place, value)
    for index, name in enumerate(NAMES):
        struct.pack_into("<10s9x2f32xf8xf", head, 900 + 75 * index, name.encode(), index, index % 2, 204.8, 1)
    offsets = [len(head) + (start + 1) * len(data) // 1200 for start in SENT]
    events = b"".join(struct.pack("<H2xi", code, at) for code, at in zip(SENT.values(), offsets, strict=True))
    (tmp_path / "a.cnt").write_bytes(head + data + struct.pack("<Bii", 1, len(events), 0) + events)
    assert_read(read_trials(tmp_path / "a.cnt", CUT))


def test_egi_simple_binary(tmp_path):
    head = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 10, 0, 0, 0, 100, 3, 1, 0, 0, 1200, 2) + b"cue1cue2"
    flags = [pulses(1200, SENT) == code for code in (1, 2)]
    (tmp_path / "a.raw").write_bytes(head + np.vstack([SIGNAL, flags]).T.astype(">f4").tobytes())
    assert_read(read_trials(tmp_path / "a.raw", CUT | {"events": "cue1=1,cue2=2"}), names=("E1", "E2", "E3"))


def test_nicolet(tmp_path):
    fields = {"start_ts": "2020-01-01 10:00:00.000", "num_samples": 1200, "sample_freq": 100, "conversion_factor": 1}
    fields |= {"num_channels": 3, "elec_names": "[C3,Cz,C4]"}
    (tmp_path / "a.head").write_text("".join(f"{key}={value}\n" for key, value in fields.items()))
    SIGNAL.T.astype("<i2").tofile(tmp_path / "a.data")
    assert_read(read_trials(with_events(tmp_path / "a.data"), CUT))


def test_nihon_kohden(tmp_path):
    head, control, block = bytearray(0x1900), 0x400, 0x17FE
    for place in (0, 0x81):
        head[place : place + 16] = b"EEG-1100A V01.00"
    struct.pack_into("<BI", head, 0x91, 1, control)
    struct.pack_into("<BI", head, control + 17, 1, block)
    struct.pack_into("<B25xHI6xB", head, block, 1, 100, 120, 3)
    head = head[: block + 39] + b"".join(bytes([index]).ljust(10, b"\0") for index in (4, 17, 5))
    (tmp_path / "a.21E").write_text("[ELECTRODE]\n0004=C3\n0005=C4\n0017=Cz\n")
    (tmp_path / "a.EEG").write_bytes(head + (np.vstack([SIGNAL, np.zeros(1200)]).T + 0x8000).astype("<u2").tobytes())
    assert_read(read_trials(with_events(tmp_path / "a.EEG"), CUT), 3200e-6 / 32768)


def test_neuroelectrics(tmp_path):
    montage = "".join(f"<Channel{at}>{name}</Channel{at}>" for at, name in enumerate(NAMES, 1))
    head = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><TotalNumberOfChannels>3</TotalNumberOfChannels>"
        "<EEGSamplingRate>100</EEGSamplingRate><NumberOfRecordsOfEEG>1200</NumberOfRecordsOfEEG>"
        f"<EEGMontage>{montage}</EEGMontage></EEGSettings></nedf>"
    )
    values = np.ascontiguousarray(SIGNAL.T, ">i4").view(np.uint8).reshape(1200, 3, 4)[:, :, 1:].reshape(1200, 9)
    rows = np.hstack([values, pulses(1200, SENT).astype(">i4").view(np.uint8).reshape(1200, 4)])
    rows = np.hstack([np.zeros((240, 6), np.uint8), rows.reshape(240, -1)])  # five samples to one of the accelerometer
    (tmp_path / "a.nedf").write_bytes(head.encode().ljust(10240, b"\0") + rows.tobytes())
    assert_read(read_trials(tmp_path / "a.nedf", CUT), 2.4 / (6 * 8388607))


def test_blackrock(tmp_path):
    head = struct.pack("<8s2BI272x2I8HI", b"NEURALCD", 2, 3, 314 + 66 * 3, 300, 30000, 2020, 1, 3, 1, 10, 0, 0, 0, 3)
    for number, name in enumerate(NAMES, 1):
        ranges = (-32767, 32767) * 2
        head += struct.pack("<2sH16s2x4h16s2IH2IH", b"CC", number, name.encode(), *ranges, b"uV", 0, 0, 0, 40000, 0, 0)
    (tmp_path / "a.ns3").write_bytes(head + struct.pack("<B2I", 1, 0, 1200) + SIGNAL.T.astype("<i2").tobytes())
    assert_read(read_trials(with_events(tmp_path / "a.ns3"), CUT))


def test_eximia(tmp_path):
    signal = noise(64, 2900)
    signal[:3] = 0
    signal.T.astype("<i2").tofile(tmp_path / "rest.nxe")
    trials = read_trials(tmp_path / "rest.nxe", {"pattern": "{label}", "window": (0, 1)})
    assert trials.X.shape == (2, 60, 1450) and np.corrcoef(trials.X[1, 0], signal[4, 1450:])[0, 1] > 0.9999


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.cdt", "curryreader")])
def test_a_missing_package_is_named(tmp_path, name, package):
    if importlib.util.find_spec(package):
        pytest.skip(f"{package} is installed")
    for path in (tmp_path / name, tmp_path / f"{name}.dpa"):
        path.write_bytes(b"RIFF" + bytes(999))
    with pytest.raises(InputError, match=f"needs the package {package}. Run: pip install {package}$"):
        read_trials(tmp_path / name, CUT)


def test_a_file_is_known_by_its_content(tmp_path):
    channels = dict(zip(NAMES, SIGNAL, strict=True))
    with_events(edf(tmp_path / "a.bdf", channels, 100).rename(tmp_path / "a.edf"))
    assert_read(read_trials(tmp_path / "a.edf", CUT))
    path = table(tmp_path / "b.dat", channels | {"marker": pulses(1200, SENT)})
    assert_read(read_trials(path, CUT | {"sfreq": 100}), 1)


def test_the_keys_of_mff_events_are_columns_and_can_be_the_classes(tmp_path):
    from mffpy import Writer
    from mffpy.bin_writer import BinWriter

    began = datetime.datetime(2020, 1, 1, 10, 0, 0, 1000, datetime.UTC)
    writer, samples = Writer(str(tmp_path / "a.mff")), BinWriter(sampling_rate=100)
    samples.add_block(noise(33, 1200).astype("f4"))
    writer.addxml("fileInfo", recordTime=began)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    events = [{"beginTime": began + datetime.timedelta(seconds=at / 100), "duration": 1, "code": "stim"} for at in SENT]
    writer.addxml("eventTrack", "Events_cues.xml", name="cues", trackType="STIM", events=events)
    writer.addbin(samples)
    writer.write()
    track = tmp_path / "a.mff" / "Events_cues.xml"
    keys = '<keys><key><keyCode>cel#</keyCode><data dataType="short">%d</data></key></keys></event>'
    track.write_text(track.read_text().replace("</event>", keys) % tuple(SENT.values()))
    assert read_trials(tmp_path / "a.mff", CUT | {"events": "stim"}).columns["cel#"].tolist() == [1, 2, 2, 1]
    assert read_trials(tmp_path / "a.mff", CUT | {"label_column": "cel#"}).y.tolist() == list("1221")


def test_fieldtrips_cells_of_structs_and_of_trial_information(tmp_path):
    X = windows(SIGNAL, SENT, 100) * 1.0
    info = np.array([["left", 0.5], ["right", 0.25]], object)
    shared = {"time": cell([np.arange(100) / 100] * 2), "label": cell(NAMES), "fsample": 100, "trialinfo": info}
    savemat(tmp_path / "a.mat", {"data": cell([{"trial": cell(list(half)), **shared} for half in (X[:2], X[2:])])})
    trials = read_trials(tmp_path / "a.mat")
    np.testing.assert_array_equal(trials.X, X)
    assert trials.y.tolist() == ["left", "right"] * 2 and trials.columns["cell"].tolist() == [1, 1, 2, 2]
    assert trials.columns["trialinfo_2"].tolist() == [0.5, 0.25] * 2


def test_an_archives_axes_are_told_apart_as_matlabs_are(tmp_path):
    good = arrays()
    np.savez(tmp_path / "a.npz", **good | {"X": good["X"].transpose(1, 2, 0)})
    np.testing.assert_array_equal(read_trials(tmp_path / "a.npz").X, good["X"])
    np.savez(tmp_path / "a.npz", **good | {"X": good["X"].reshape(36, 200, 1)})
    assert read_trials(tmp_path / "a.npz").X.shape == (36, 1, 200)


def test_trials_of_one_sample_are_refused_with_a_way_out_that_works(tmp_path):
    np.savez(tmp_path / "a.npz", **arrays(samples=1))
    with pytest.raises(InputError, match=r"one sample.*--axes trials,samples,channels"):
        check_for_training(read_trials(tmp_path / "a.npz"))
    assert check_for_training(read_trials(tmp_path / "a.npz", {"axes": "trials,samples,channels"})).X.shape == (
        36,
        1,
        4,
    )


def test_grids_without_names_are_not_pooled_in_silence(tmp_path):
    for seed, (name, channels) in enumerate([("a", 6), ("b", 7)]):
        savemat(
            tmp_path / f"{name}.mat", {"data": noise(channels, 1200, seed).T, "stim": pulses(1200, SENT), "fs": 100}
        )
    with pytest.raises(InputError, match="no names and differ in number"):
        read_trials(tmp_path, CUT | {"pattern": "{subject}"})
    assert warned(read_trials(tmp_path, CUT | {"pattern": "{subject}", "common_channels": True}), "by position")


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_one_channel_in_another_unit_is_named(tmp_path, factor):
    good = arrays()
    good["X"][12:24, 2] *= factor
    np.savez(tmp_path / "a.npz", **good, ch_names=["C3", "Cz", "C4", "Pz"])
    assert warned(check_for_training(read_trials(tmp_path / "a.npz")), "another unit", "C4 in s1")
