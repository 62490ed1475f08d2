"""Against real outlets in another process. A busy machine may skip windows, so no test counts on every one."""

import json
import signal
from importlib.util import find_spec

import numpy as np
import pytest

from tests.live.network import Network
from tests.live.signals import CUES, NAMES, SECONDS, decode, performance

pytestmark = pytest.mark.slow
RATE = 200
SIGNAL = performance(sfreq=RATE)
# Runs the command once for each list of flags, to save starting Python every time.
SEVERAL = """
import json, sys
from autotransfer.cli import main
from autotransfer.live.lsl import discovery
discovery.SEARCH_SECONDS = 2
model, cases = sys.argv[1:]
for flags in json.loads(cases):
    sys.argv[1:] = ["live", model, *flags]
    try:
        main()
    except SystemExit as end:
        print("exit", end.code, file=sys.stderr)
"""


@pytest.fixture
def network(tmp_path):
    made = Network(tmp_path)
    yield made
    made.close()


def test_a_stream_is_decoded_through_every_fault(network, model, live_folder, tmp_path):
    sent = np.vstack([SIGNAL[::-1] * 1e6, np.zeros(SIGNAL.shape[1])])
    sent[1, 9 * RATE : 9 * RATE + 5] = np.nan
    np.save(tmp_path / "sent.npy", sent)
    stream = {"name": "Anna's cap", "labels": [*NAMES[::-1], "Battery"], "rate": RATE}
    amplifier = network.amplifier()

    def play(start, stop):
        amplifier.ask("play", name=stream["name"], file=str(tmp_path / "sent.npy"), rate=RATE, start=start, stop=stop)

    amplifier.ask("open", **stream)
    amplifier.ask("open", name="Armband", labels=["a", "b"], rate=RATE)
    live = network.python("-m", "autotransfer", "live", live_folder / "model", "--step", 0.25, "--outlet", "Answers")
    amplifier.ask("wait", name=stream["name"])
    assert amplifier.ask("listen", name="Answers") == ["prediction", "p_left", "p_right"]
    play(0, 3)
    live.says("has paused")
    play(3, 6)
    play(6.05, 12)
    heard, stamps = amplifier.ask("heard")
    amplifier.ask("close", name=stream["name"])
    live.says("has gone away")
    amplifier.ask("open", **stream)
    amplifier.ask("wait", name=stream["name"])
    play(14, 17)
    live.until(lambda: json.loads(live.out[-1])["onset"] == 16)
    amplifier.ask("close", name=stream["name"])
    amplifier.ask("open", **stream | {"labels": ["a", "b"]})
    assert live.end() == 2

    said = "".join(live.err)
    for words in ("is back", "6.00 s: samples were lost", "NaN) in C4", "goes on", "came back with 2 channels (a, b)"):
        assert words in said
    assert "multiplied" not in said
    lines = [json.loads(line) for line in live.out]
    whole = {one.onset: one for one in decode(model, SIGNAL, RATE)[0]}
    stretches = [(0, 5), (6.05, 8), (9.03, 11), (14, 16)]
    sound = [[onset for onset in whole if first <= onset <= last] for first, last in stretches]
    onsets = [line["onset"] for line in lines]
    assert all(set(onsets) & set(part) for part in sound)
    assert set(onsets) <= set(np.concatenate(sound))
    assert "Skipped" in said or onsets == np.concatenate(sound).tolist()
    for line in lines:
        tolerance = 1e-3 if line["onset"] <= 5 else 0.15  # after a fault, the filter starts anew
        assert line["p_left"] == pytest.approx(whole[line["onset"]].probabilities["left"], abs=tolerance)
    wanted = [[line["prediction"] == "right", line["p_left"], line["p_right"]] for line in lines[: len(heard)]]
    assert len(heard) > 10
    np.testing.assert_allclose(heard, wanted, atol=1e-6)
    np.testing.assert_allclose(stamps, np.array(onsets[: len(heard)]) + 0.98, atol=0.2)


def test_a_marker_stream_gives_a_decision_an_event(network, live_folder, tmp_path):
    np.save(tmp_path / "sent.npy", SIGNAL)
    amplifier = network.amplifier()

    def play(start, stop):
        markers = [("Cues", *cue) for cue in (*CUES, (2, "T0"))]
        amplifier.ask(
            "play", name="Cap", file=str(tmp_path / "sent.npy"), rate=RATE, start=start, stop=stop, markers=markers
        )

    amplifier.ask("open", name="Cap", labels=NAMES, rate=RATE, named=False)
    amplifier.ask("open", name="Cues", text=True)
    live = network.python("-m", "autotransfer", "live", live_folder / "model", "--stream", "Cap", "--on-events")
    amplifier.ask("wait", name="Cap")
    play(0, 6)
    amplifier.ask("close", name="Cues")
    live.says("'Cues' has gone away")
    amplifier.ask("open", name="Cues", text=True, source="another id")
    live.says("'Cues' is back")
    play(6, 9)
    live.until(lambda: len(live.out) == 3)
    live.process.send_signal(signal.SIGTERM)
    assert live.end() == 0
    found = [(line["onset"], line["event"], line["prediction"]) for line in map(json.loads, live.out)]
    assert found == [(1.5, "T1", "left"), (4.5, "T2", "right"), (7.5, "T1", "left")]
    assert "does not name its channels" in "".join(live.err) and "'T0' is ignored" in "".join(live.err)


def test_mne_lsls_player_is_decoded_on_its_annotations(network, live_folder):
    if not find_spec("mne_lsl"):
        pytest.skip("needs mne-lsl")
    amplifier = network.amplifier()
    amplifier.ask("mne_player", file=str(live_folder / "new_raw.fif"))
    live = network.python("-m", "autotransfer", "live", live_folder / "model", "--on-events")
    live.until(lambda: len(live.out) >= 3)
    lines = list(map(json.loads, live.out[:3]))
    assert [line["prediction"] for line in lines] == [{"T1": "left", "T2": "right"}[line["event"]] for line in lines]
    assert {line["health"] for line in lines} == {"good"} and "multiplied" not in "".join(live.err)
    apart = np.diff([line["onset"] for line in lines])
    cues = np.array([onset for onset, _ in CUES])
    assert all(np.isclose(seconds % SECONDS, (cues[:, None] - cues) % SECONDS, atol=0.03).any() for seconds in apart)


@pytest.mark.parametrize("ahead", ["unix", 1e6, "channel"])
def test_markers_on_another_clock_are_placed_where_that_is_certain(network, live_folder, tmp_path, ahead):
    port = np.zeros(SIGNAL.shape[1])
    port[RATE : RATE + 4], port[4 * RATE : 4 * RATE + 4] = 1, 2
    np.save(tmp_path / "sent.npy", np.vstack([SIGNAL, port * (ahead == "channel")]))
    amplifier = network.amplifier()
    amplifier.ask("open", name="Cap", labels=[*NAMES, "TRG"], rate=RATE, unit="V")
    amplifier.ask("open", name="Cap quality", labels=NAMES, rate=RATE)
    markers = [] if ahead == "channel" else [("Cues", 1, "1"), ("Cues", 4, "2")]
    if markers:
        amplifier.ask("open", name="Cues", text=True)
    live = network.python("-m", "autotransfer", "live", live_folder / "model", "--events", "1,2")
    amplifier.ask("wait", name="Cap")
    sent = {"name": "Cap", "file": str(tmp_path / "sent.npy"), "rate": RATE, "markers": markers}
    amplifier.ask("play", **sent, start=0, stop=6, ahead=ahead if markers else 1e6)
    if ahead == 1e6:
        assert live.end() == 2 and "are on different clocks" in "".join(live.err)
        return
    live.until(lambda: len(live.out) == 2)
    lines = list(map(json.loads, live.out))
    assert [(line["onset"], line["prediction"]) for line in lines] == [(1.5, "left"), (4.5, "right")]
    assert all(-0.1 < line["delay"] < 60 for line in lines)


def test_streams_that_do_not_fit_are_refused_with_what_was_found(network, live_folder):
    amplifier = network.amplifier()
    for name, labels, rate in (("A", NAMES, 100), ("B", NAMES, 250), ("Uneven", NAMES, 0), ("Arm", ["x", "y"], 200)):
        amplifier.ask("open", name=name, labels=labels, rate=rate)
    amplifier.ask("open", name="Cues", text=True)
    cases = {
        "": ("more than one", "'A'", "'B': type 'EEG', 4 channels, 250 Hz"),
        "--stream Uneven": ("no regular rate", "needs 4 channels (C3, Cz, C4, Pz)"),
        "--stream Arm": ("It has x, y", "needs 4 channels (C3, Cz, C4, Pz)"),
        "--stream Cues": ("holds text",),
        "--stream Nobody": ("No stream is called 'Nobody'", "'Arm'"),
        "--channels p,q,r,s": ("No stream that fits the model", "'Uneven'", "lacks the channels p, q, r, s"),
        "--stream A --markers B": ("holds no markers",),
    }
    live = network.python("-c", SEVERAL, live_folder / "model", json.dumps([flags.split() for flags in cases]))
    assert live.end() == 0 and live.out == []
    for said, wanted in zip("".join(live.err).split("exit 2\n")[:-1], cases.values(), strict=True):
        assert all(words in said for words in wanted), said
