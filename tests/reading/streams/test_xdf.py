"""Each form of markers gives the same events from a file, and one by one as `live` gets them."""

import struct

import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.live.markers import ArrivingMarkers
from autotransfer.live.timeline import Timeline
from autotransfer.reading.read import read_recordings, read_trials
from autotransfer.reading.streams.header import Channel, Header, likeliest_signals

RATE, UNIX = 100, 1.7e9
STAMPS = 500 + np.arange(1200) / RATE
SIGNAL = np.random.default_rng(0).normal(size=(1200, 2))
ROWS, CODES = np.array([100, 400, 700, 1000]), np.array([1, 2, 2, 1])
AT, SIDES = STAMPS[ROWS], ["left", "right", "right", "left"]


def stream(name, kind, rate, stamps, values, labels=(), source=""):
    values = np.array(values).reshape(len(stamps), -1)
    channels = tuple(map(Channel, labels))
    return Header(name, kind, rate, values.shape[1], values.dtype.kind == "U", channels, source), values, stamps


def amplifier(stamps=STAMPS, values=SIGNAL, labels=("C3", "C4")):
    return stream("amp", "EEG", RATE, stamps, values, labels)


def write(path, *streams, offsets=None):
    """`offsets` gives each stream's measured clock offsets, which are taken at 500 and 510 s."""

    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (header, values, stamps) in enumerate(streams):
        own = struct.pack("<I", number + 1)
        labels = "".join(f"<channel><label>{channel.label}</label></channel>" for channel in header.described)
        info = (
            f"<info><name>{header.name}</name><type>{header.type}</type><nominal_srate>{header.sfreq}</nominal_srate>"
            f"<channel_count>{header.count}</channel_count><source_id>{header.source_id}</source_id>"
            f"<channel_format>{'string' if header.is_text else 'double64'}</channel_format>"
            f"<desc>{labels and f'<channels>{labels}</channels>'}</desc></info>"
        )
        body = own + struct.pack("<BI", 4, len(values))
        for stamp, row in zip(stamps, values, strict=True):
            cells = [
                bytes([1, len(cell)]) + cell.encode() if header.is_text else struct.pack("<d", cell) for cell in row
            ]
            body += struct.pack("<Bd", 8, stamp) + b"".join(cells)
        content += chunk(2, own + info.encode()) + chunk(3, body)
        for time, offset in zip((500, 510), offsets[number] if offsets else (0, 0), strict=True):
            content += chunk(4, own + struct.pack("<2d", time, offset))
    path.write_bytes(content)
    return path


def assert_cut_at_rows(path, labels, **options):
    events = ",".join(dict.fromkeys(map(str, labels)))
    trials = read_trials(path, {"events": events, "window": (0, 1)} | options)
    assert trials.y.astype(str).tolist() == list(map(str, labels))
    np.testing.assert_allclose(trials.X, [SIGNAL[row : row + RATE].T for row in ROWS], atol=1e-4)
    return trials


def port(codes):
    held = np.zeros((1200, *np.shape(codes)[1:]))
    for row, code in zip(ROWS, codes, strict=True):
        held[row : row + 8] = code
    return held


ONE_HOT = np.eye(2)[CODES - 1]
EMOTIV = np.c_[AT + UNIX + 0.123, CODES, AT + UNIX + 0.125]
FORMS = {
    "text": (stream("m", "Markers", 0, AT, SIDES), SIDES),
    "a channel a name": (stream("m", "annotations", 0, AT, -ONE_HOT, ["left", "right"]), SIDES),
    "with durations": (stream("m", "annotations", 0, AT, 2.5 * ONE_HOT, ["left", "right"]), SIDES),
    "ones, untyped": (stream("m", "", 0, AT, ONE_HOT, ["left", "right"]), SIDES),
    "between times": (stream("m", "Markers", 0, AT, EMOTIV, ["MarkerTime", "MarkerValue", "CurrentTime"]), CODES),
    "between unnamed times": (stream("m", "Markers", 0, AT, EMOTIV), CODES),
    "after a trial's number": (stream("m", "Markers", 0, AT, np.c_[1:5, CODES], ["trial", "code"]), CODES),
    "in the second text": (stream("m", "Markers", 0, AT, np.c_[(AT + 0.5).astype(str), SIDES]), SIDES),
    "sampled": (stream("m", "Markers", RATE, STAMPS, port(CODES)), CODES),
    "sampled, second channel": (stream("m", "Markers", RATE, STAMPS, np.c_[np.zeros(1200), port(CODES)]), CODES),
    "sampled, a channel a name": (stream("m", "Markers", RATE, STAMPS, port(ONE_HOT), ["left", "right"]), SIDES),
    "sampled text": (
        stream("m", "Markers", RATE, STAMPS, np.array(["", "left", "right"])[port(CODES).astype(int)]),
        SIDES,
    ),
    "with a rate that it does not keep": (stream("m", "Markers", 250, AT, CODES), CODES),
}


@pytest.mark.parametrize("form", FORMS)
def test_markers_are_read_alike_from_a_file_and_as_they_arrive(tmp_path, form):
    (header, values, stamps), labels = FORMS[form]
    assert_cut_at_rows(write(tmp_path / "a.xdf", amplifier(), (header, values, stamps)), labels)
    arriving, size = ArrivingMarkers(header), 7 if len(stamps) > 4 else 1
    parts = [slice(start, start + size) for start in range(0, len(stamps), size)]
    events = [event for part in parts for event in arriving.push(values[part], stamps[part])]
    assert [event.names[0] for event in events] == list(map(str, labels))
    np.testing.assert_allclose([event.onset for event in events], AT, atol=1e-4)


def test_two_markers_with_one_stamp_both_arrive():
    arriving = ArrivingMarkers(Header("m", "Markers", 0, 1, True))
    names = [event.names[0] for name in "abb" for event in arriving.push(np.array([[name]]), np.array([UNIX]))]
    assert names == list("abb")


def test_a_channel_of_the_signal_holds_markers(tmp_path):
    path = write(tmp_path / "a.xdf", amplifier(values=np.c_[SIGNAL, port(CODES)], labels=("C3", "C4", "TRG")))
    assert assert_cut_at_rows(path, CODES).ch_names == ("C3", "C4")


def test_restarted_programs_are_one_stream_and_two_amplifiers_are_two(tmp_path):
    markers = [stream("m", "Markers", 0, AT[part], SIDES[part], source=str(part)) for part in (slice(2), slice(2, 4))]
    halves = [amplifier(STAMPS[part], SIGNAL[part]) for part in (slice(620, None), slice(550))]
    assert_cut_at_rows(write(tmp_path / "a.xdf", *halves, *markers), SIDES)
    other = stream("amp", "EEG", RATE, STAMPS, -SIGNAL, ("C3", "C4"), "B")
    path = write(tmp_path / "b.xdf", other, stream("amp", "EEG", RATE, STAMPS, SIGNAL, ("C3", "C4"), "A"), *markers)
    with pytest.raises(InputError, match=r"several signal streams.*source id B"):
        assert_cut_at_rows(path, SIDES)
    assert_cut_at_rows(path, SIDES, signal="A")


@pytest.mark.parametrize(("kind", "values"), [("HR", [1, 2, 1]), ("", [1.5, 2.0, 1.0]), ("Position", [[1, 2]] * 3)])
def test_irregular_measurements_are_no_events(tmp_path, kind, values):
    path = write(tmp_path / "a.xdf", amplifier(), stream("sensor", kind, 0, STAMPS[[5, 50, 90]], values))
    assert [recording.events for _, recording in read_recordings(path)] == [[]]


def test_two_clocks_are_refused_unless_a_channel_links_them(tmp_path):
    path = write(tmp_path / "a.xdf", amplifier(STAMPS + UNIX), FORMS["text"][0])
    with pytest.raises(InputError, match="different clocks: amp is stamped with Unix time"):
        assert_cut_at_rows(path, SIDES)
    [(_, recording)] = read_recordings(path, {"sliding": True})
    assert "Left out events, as the signal and the markers are on different clocks" in recording.warnings[0]
    dated = amplifier(values=np.c_[SIGNAL, STAMPS + UNIX], labels=("C3", "C4", "Timestamp"))
    assert_cut_at_rows(write(tmp_path / "b.xdf", dated, stream("m", "Markers", 0, AT + UNIX, SIDES)), SIDES)


def test_two_streams_in_unix_time_are_not_torn_apart_by_the_drift_of_lsl_clocks(tmp_path):
    streams = amplifier(STAMPS + UNIX), stream("m", "Markers", 0, AT + UNIX, SIDES)
    assert_cut_at_rows(write(tmp_path / "a.xdf", *streams, offsets=[(0, 1e-8), (0, -1e-8)]), SIDES)


@pytest.mark.parametrize("burst", [1, 5, 20])
def test_live_places_markers_where_the_file_does_for_a_bursty_amplifier(tmp_path, burst):
    rng, true = np.random.default_rng(0), 500 + np.arange(3000) / RATE
    arrivals = true[burst - 1 :: burst] + rng.uniform(0, 0.015, len(true) // burst)
    stamps, at = np.repeat(arrivals, burst) + np.arange(3000) % burst * 1e-5, 501 + np.sort(rng.uniform(0, 27, 40))
    streams = amplifier(stamps, rng.normal(size=(3000, 2))), stream("m", "Markers", 0, at, ["go"] * 40)
    [[events]] = [recording.events for _, recording in read_recordings(write(tmp_path / "a.xdf", *streams))]
    timeline, onsets = Timeline(RATE, "amp", print), []
    for part in np.split(stamps, 150):
        timeline.pieces(part[None], part)
        onsets += [timeline.onset(stamp) for stamp in at[len(onsets) :] if stamp + 0.5 < timeline.newest]
    np.testing.assert_allclose(onsets, [event.onset for event in events], atol=1 / RATE)


def test_quality_values_are_never_the_signal_and_a_unicorn_is_known_by_its_form():
    quality = [Header("Emotiv-EEG-Quality", "EEG", 2, 14), Header("cap", "Contact-Quality", 128, 14)]
    slow, unicorn = Header("slow", "EEG", 2, 14), Header("mine", "Data", 250, 17)
    assert likeliest_signals(quality) == [] and likeliest_signals([*quality, slow, unicorn]) == [unicorn]
    assert unicorn.names[:2] == ("EEG 1", "EEG 2")
