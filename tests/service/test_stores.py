"""Searches from a trial store as real processes: on one machine, on separate hosts, and through faults."""

import os
import signal
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

from autotransfer.reading.read import read_trials
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_space
from tests.service.hosts import Hosts

pytestmark = pytest.mark.slow

PEOPLE = 12
SPACE = {
    "folds": 3,
    "baselines": "none",
    "heads": {"parameters": {"encoder": ["band_power", "covariance"]}},
    "backbone": {"folds": [1], "keep": 1, "behind": 1, "parameters": {"encoder": ["band_power"], "epochs": 1}},
}
HEADS = {key: value for key, value in SPACE.items() if key != "backbone"}
# Notes what each process reads of the shards. While `hold` exists, it stops a process at its second shard.
WATCH = """
import os, socket, time
from pathlib import Path
from autotransfer.trials import chunks, store

chunks.BLOCK_VALUES = 2**19
folder, read, write, seen = Path(os.environ["FAULTS"]), store.Shards._read_shard, store.Location.write, set()

def wait(name):
    seen.add(name)
    while len(seen) > 3 and (folder / "hold").exists():
        (folder / f"held-{os.getpid()}").touch()
        time.sleep(0.05)

def watched_read(self, owner, rows, X):
    if len(rows) > 60:
        wait(owner)
    with (folder / "reads").open("a") as log:
        log.write(f"{socket.gethostname()} {X.nbytes}\\n")
    read(self, owner, rows, X)

def watched_write(self, file, parts):
    if file.startswith("shards"):
        wait(file)
    write(self, file, parts)

store.Shards._read_shard, store.Location.write = watched_read, watched_write
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A file a person, and the scores of searches that hold them in memory."""
    folder, trials = tmp_path_factory.mktemp("study"), simulate(subjects=PEOPLE, trials=400)
    (folder / "data").mkdir()
    for name in np.unique(trials.subject):
        own = trials.take(trials.subject == name)
        np.savez(folder / "data" / f"{name}.npz", X=own.X, y=own.y, sfreq=own.sfreq, ch_names=own.ch_names)
    found = SimpleNamespace(data=folder / "data", bytes=trials.X.nbytes, spaces={}, scores={})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("autotransfer.trials.chunks.BLOCK_VALUES", 2**19)
        for name, space in (("all", SPACE), ("heads", HEADS)):
            (folder / name).mkdir()
            found.spaces[name] = write_space(folder / name, space)
            search_in_process(read_trials(found.data), folder / name / "run", space=found.spaces[name])
            found.scores[name] = pd.read_csv(folder / name / "run" / "scores.csv")
    return found


@pytest.fixture
def watched(bench):
    """Every Python process of the bench runs `WATCH` as it starts."""
    (bench.folder / "site").mkdir()
    (bench.folder / "site" / "sitecustomize.py").write_text(WATCH)
    paths = [str(bench.folder / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]
    bench.environment["PYTHONPATH"] = os.pathsep.join(paths)
    return bench


def held(bench):
    return [int(file.name.split("-")[1]) for file in bench.folder.glob("held-*")]


def assert_same_scores(bench, expected):
    pd.testing.assert_frame_equal(pd.read_csv(bench.out / "scores.csv"), expected)


def test_a_search_makes_its_store_and_survives_kills_while_it_does_and_in_the_features(watched, study):
    bench = watched
    command = ["search", study.data, "--out", bench.out, "--space", study.spaces["all"], "--memory", "200MB"]
    bench.switch("hold")
    for during in ("prepare", "features"):
        search = bench.autotransfer(*command, "--workers", 0 if during == "features" else 1)
        search.until(lambda: held(bench), f"a stop in {during}")
        search.process.kill()
        search.leaves_nothing()
        for file in bench.folder.glob("held-*"):
            file.unlink()
        if during == "prepare":
            assert len(list((bench.out / "trials" / "shards").iterdir())) == 3
            bench.switch("hold", False)
            bench.autotransfer("prepare", study.data, "--out", bench.out / "trials").ends_with(0)
            bench.switch("hold")
    bench.switch("hold", False)
    bench.autotransfer(*command).ends_with(0).leaves_nothing()
    assert_same_scores(bench, study.scores["all"])


def test_a_damaged_shard_is_named_and_the_search_resumes_once_it_is_mended(watched, study):
    bench, store = watched, watched.folder / "store"
    bench.autotransfer("prepare", study.data, "--out", store).ends_with(0)
    shard = sorted((store / "shards").iterdir())[5]
    with shard.open("r+b") as stream:
        stream.seek(-9000, os.SEEK_END)
        stream.write(b"\0" * 8)
    command = ["search", store, "--out", bench.out, "--space", study.spaces["heads"]]
    assert f"{shard.name} is damaged" in bench.autotransfer(*command).ends_with(2).stderr
    assert "1 written" in bench.autotransfer("prepare", study.data, "--out", store).ends_with(0).stdout
    bench.autotransfer(*command).ends_with(0)
    assert_same_scores(bench, study.scores["heads"])


def test_separate_hosts_each_read_their_share_and_a_lost_worker_changes_nothing(watched, study):
    bench, store, no_token = watched, watched.folder / "store", {"RAY_AUTH_MODE": "disabled"}
    with Hosts(bench, ["head", "one", "two"]) as hosts:

        def run(*command):
            return bench.autotransfer(*command, "--address", "head:6379", under=hosts.on("head"), **no_token)

        hosts.start_ray("head", "--head", "--num-cpus", 0, "--include-dashboard=false", **no_token)
        nodes = [
            hosts.start_ray(name, "--address", "head:6379", "--num-cpus", 1, **no_token) for name in ("one", "two")
        ]
        run("prepare", study.data, "--out", store).ends_with(0)
        (bench.folder / "reads").unlink()
        before = {name: hosts.received(name) for name in hosts.addresses}
        run("search", store, "--out", bench.out, "--space", study.spaces["heads"]).ends_with(0)
        assert_same_scores(bench, study.scores["heads"])
        reads = pd.read_csv(bench.folder / "reads", sep=" ", names=["host", "bytes"]).groupby("host")["bytes"].sum()
        received = {name: round((hosts.received(name) - count) / study.bytes, 2) for name, count in before.items()}
        print(
            f"Of {study.bytes:,} bytes, they read {(reads / study.bytes).round(2).to_dict()} and received {received}."
        )
        # The head reads samples for its checks and the explanation. They are bounded, but most of so small a study.
        assert (reads[["one", "two"]] < 0.6 * study.bytes).all() and max(received.values()) < 0.6

        bench.out = bench.folder / "disturbed"
        bench.switch("hold")
        search = run("search", store, "--out", bench.out, "--space", study.spaces["heads"])
        search.until(lambda: held(bench), "a worker that reads")
        killed = 0
        for process in nodes[0].survivors():
            with suppress(psutil.Error):
                if process.cmdline()[0].startswith("ray::BlockWorker"):
                    process.send_signal(signal.SIGKILL)
                    killed += 1
        bench.switch("hold", False)
        search.ends_with(0)
        assert killed == 1
        assert_same_scores(bench, study.scores["heads"])
