import errno
import io
import itertools
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import autotransfer
from autotransfer.cli import main
from autotransfer.live import saving
from autotransfer.live.view import View
from tests.live.signals import CUES, NAMES, performance
from tests.reading.recordings import raw, save


@pytest.fixture
def run(live_folder, monkeypatch, capsys):
    """Runs a command in the folder of the model, and gives its exit code, output and messages."""
    monkeypatch.chdir(live_folder)
    monkeypatch.setitem(sys.modules, "pylsl", None)  # it would call out to the local network

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["autotransfer", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return command


def table(out):
    return pd.DataFrame(map(json.loads, out.splitlines()))


def test_a_replay_prints_a_line_for_each_row_of_predict_sliding(run):
    code, out, err = run("live", "model", "--replay", "new_raw.fif", "--step", 0.3)
    live = table(out)
    offline = pd.read_csv(io.StringIO(run("predict", "model", "new_raw.fif", "--sliding", "--step", 0.3)[1]))
    assert code == 0 and f"Made {len(offline)} decisions." in err and "Warning" not in err
    assert list(live) == ["onset", "prediction", "p_left", "p_right", "health"]
    assert live.onset.tolist() == offline.onset.tolist()
    assert (live.prediction == offline.prediction).mean() >= 0.9


def test_a_replay_decides_on_the_files_events(run):
    live = table(run("live", "model", "--replay", "new_raw.fif", "--on-events")[1])
    assert list(zip(live.onset - 0.5, live.event, strict=True)) == list(CUES)
    assert live.prediction.tolist() == ["left", "right"] * 3
    assert table(run("live", "model", "--replay", "new_raw.fif", "--events", "T2")[1]).onset.tolist() == [
        4.5,
        10.5,
        16.5,
    ]


def test_a_replay_leaves_out_bad_spans_as_predict_does(run, tmp_path):
    cues = [(0, "BAD_start", 0.7), (6.2, "BAD_move", 2), (12.1, "boundary")]
    file = save(raw(names=NAMES, cues=cues, data=performance()), tmp_path / "bad_raw.fif")
    _, out, err = run("live", "model", "--replay", file, "--step", 0.5)
    offline = pd.read_csv(io.StringIO(run("predict", "model", file, "--sliding", "--step", 0.5)[1]))
    assert table(out).onset.tolist() == offline.onset.tolist()
    assert "At 6.20 s: a span marked bad" in err


def test_a_table_in_microvolts_with_a_channel_missing_is_replayed(run, tmp_path):
    pd.DataFrame(performance(sfreq=200)[:3].T * 1e6, columns=NAMES[:3]).to_csv(tmp_path / "a.csv", index=False)
    flags = ("live", "model", "--replay", tmp_path / "a.csv", "--sfreq", 200)
    code, out, err = run(*flags)
    assert (code, out) == (2, "") and "lacks the channel Pz" in err
    live = table(run(*flags, "--missing-channels", "fill")[1])
    offline = run("predict", "model", *flags[3:], "--sliding", "--missing-channels", "fill")[1]
    np.testing.assert_allclose(live.p_left, pd.read_csv(io.StringIO(offline)).p_left, atol=0.1)


def test_an_unknown_answer_is_null(run):
    out = run("live", "model", "--replay", "new_raw.fif", "--min-confidence", 1, "--smooth", 4)[1]
    assert {json.loads(line)["prediction"] for line in out.splitlines()} == {None}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--replay new_raw.fif --stream EEG", "neither --stream"),
        ("--real-time", "--real-time is for a file"),
        ("--sfreq 100", "--sfreq is for a file"),
        ("--replay nowhere.edf", "nowhere.edf"),
        ("--replay study", "several recordings"),
        ("--replay new_raw.fif --events T9", "It has T1, T2"),
        ("--replay new_raw.fif --step -1", "step"),
        ("--replay new_raw.fif --choose", "makes no choices"),
        ("--replay new_raw.fif --error-rate 0.1", "--choose"),
        ("--replay new_raw.fif --context past", "learnt no context"),
        ("--replay new_raw.fif --false-activations 1", "measured no false activations"),
        ("--replay new_raw.fif --rest idle", "not a class"),
        ("--replay new_raw.fif --save anna", "--adapt online"),
        ("--replay new_raw.fif --adapt online --save model", "must stay as it is"),
        ("--replay new_raw.fif --adapt online --save study", "not a personal model"),
        ("--replay new_raw.fif --adapt online --save new_raw.fif/anna", "cannot be written"),
    ],
)
def test_bad_input_is_refused_before_any_decision(run, flags, words):
    code, out, err = run("live", "model", *flags.split())
    assert (code, out) == (2, "") and words in err


def test_a_recording_shorter_than_a_window_is_refused(run, tmp_path):
    file = save(raw(names=NAMES, cues=(), data=performance()[:, :60]), tmp_path / "short_raw.fif")
    code, _, err = run("live", "model", "--replay", file)
    assert code == 2 and "lasts 0.6 s" in err and "windows of 1 s" in err


def test_without_pylsl_the_message_names_the_extra(run):
    code, _, err = run("live", "model")
    assert code == 2 and ".[live]" in err


def test_the_adapted_model_is_saved_and_can_go_on(run, tmp_path):
    flags = ("--replay", "new_raw.fif", "--step", 0.5, "--adapt", "online", "--save")
    _, first, err = run("live", "model", *flags, tmp_path / "anna")
    assert "adapted on 20 windows" in err and autotransfer.load(tmp_path / "anna").personal
    code, second, _ = run("live", tmp_path / "anna", *flags, tmp_path / "anna2")
    assert code == 0 and table(first).p_left[0] != table(second).p_left[0]


def test_an_earlier_personal_model_is_kept_once(run, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "SAVE_SECONDS", 0)
    flags = ("live", "model", "--replay", "new_raw.fif", "--adapt", "online", "--save", tmp_path / "anna")
    assert "held a model" not in run(*flags)[2] and "held a model already" in run(*flags)[2]
    assert sorted(path.name for path in tmp_path.glob("anna*")) == ["anna", "anna.earlier-1"]


@pytest.mark.parametrize("failures", [3, 1000])
def test_decoding_goes_on_while_the_disk_is_full(run, tmp_path, monkeypatch, failures):
    calls, fsync = itertools.count(), os.fsync

    def full(descriptor):
        if next(calls) < failures:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(saving, "SAVE_SECONDS", 0)
    monkeypatch.setattr(os, "fsync", full)
    code, out, err = run("live", "model", "--replay", "new_raw.fif", "--adapt", "online", "--save", tmp_path / "anna")
    assert len(table(out)) == 20 and err.count("Decoding goes on") == 1
    assert (code, "works again" in err) == ((0, True) if failures == 3 else (2, False))


def test_the_steps_of_preparation_are_repeated_as_predict_does(run):
    flags = ("--reference", "average", "--notch", 12, "--baseline", 0.5, 0.7, "--scale", "C3=1.5", "--reject", 6e-5)
    _, out, err = run("live", "model", "--replay", "new_raw.fif", *flags)
    live = table(out).set_index("onset")
    offline = pd.read_csv(
        io.StringIO(run("predict", "model", "new_raw.fif", "--sliding", *flags)[1]), index_col="onset"
    )
    plain = table(run("live", "model", "--replay", "new_raw.fif")[1]).set_index("onset")
    assert 3 < len(live) < 20 and len(live.index.symmetric_difference(offline.index)) <= 2 and "--reject" in err
    assert (live.p_left - offline.p_left).abs().mean() < (plain.p_left - offline.p_left).abs().mean() / 3


def test_a_burst_of_artefact_is_named_and_teaches_nothing(run, tmp_path):
    data = performance()
    data[:, 1920:] += np.random.default_rng(0).normal(0, 1e-3, (4, 80))
    file = save(raw(names=NAMES, cues=(), data=data), tmp_path / "burst_raw.fif")
    _, out, err = run("live", "model", "--replay", file, "--adapt", "online", "--save", tmp_path / "anna")
    assert "larger than the training data" in table(out).health[19]
    assert "adapted on 19 windows" in err and "Fewer than 20" in err


def test_the_view_shows_classes_as_text_with_health_and_delay():
    console, health = Console(file=io.StringIO(), force_terminal=True, color_system=None, width=80), ["good"]
    view = View(console, ["[red]left", "right"], lambda: health[0])
    with view.live:
        view.send(autotransfer.Decision(2.5, "[red]left", {"[red]left": 0.75, "right": 0.25}), 0.012)
        view.refresh()
        health[0] = "the stream has paused"
    before, _, after = console.file.getvalue().partition("12 ms")
    assert all(words in before for words in ("0.75", "[red]left, at 2.50 s", "good"))
    assert "the stream has paused" in after and "at 2.50 s" not in after


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["closed pipe", signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_run_ends_cleanly_and_saves(live_folder, tmp_path, ending):
    flags = ["--replay", live_folder / "new_raw.fif", "--real-time", "--adapt", "online", "--save", tmp_path / "anna"]
    with subprocess.Popen(
        [sys.executable, "-m", "autotransfer", "live", live_folder / "model", *flags],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A background job inherits these as ignored.
        preexec_fn=lambda: [signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGHUP)],
    ) as process:
        assert json.loads(process.stdout.readline())["delay"] >= 0
        while ending == signal.SIGKILL and not (tmp_path / "anna" / "model.json").exists():
            assert process.stdout.readline()
        if ending == "closed pipe":
            process.stdout.close()
        else:
            process.send_signal(ending)
        err = process.stderr.read()
    assert autotransfer.load(tmp_path / "anna").personal
    if ending == signal.SIGKILL:
        return
    assert process.returncode == 0
    assert err.splitlines()[-1].startswith("Made ") and "Made 20" not in err and "Traceback" not in err
