"""A store gives back the trials that were written, reads only what is asked for, and names what is damaged."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from autotransfer.errors import InputError
from autotransfer.trials.lazy import LazySignal, computed, per_trial
from autotransfer.trials.memory import memory_limited
from autotransfer.trials.store import Location, Shards, checksums_of, commit, open_store, write_shard
from autotransfer.trials.trials import Trials


def largest(X):
    return {"largest": X.max(axis=(1, 2))}


def write_store(trials, address):
    """A shard a person, with the rows in their own order."""
    location, order = Location(address), np.argsort(trials.subject, kind="stable")
    people = np.unique(trials.subject)
    shards = [write_shard(location, f"shards/{name}.npy", trials.X[trials.subject == name]) for name in people]
    X = Shards(location, shards, checksums_of(trials.X[order]), trials.X.shape[1:]).signal()
    measures = largest(trials.X[order]) | {"power": trials.X[order].var(-1, dtype=np.float64).mean(-1)}
    commit(replace(trials, X=replace(X, rows=np.argsort(order))), measures, {})
    return open_store(location)


@pytest.fixture
def trials():
    rng = np.random.default_rng(0)
    columns = {"site": np.array(["x", None, "y"] * 10, object), "_row": np.arange(30.0), "target": np.arange(30) > 3}
    X, subject = rng.standard_normal((30, 3, 8), np.float32), np.array(list("abc"))[rng.integers(3, size=30)]
    return Trials(X, rng.integers(2, size=30), subject, sfreq=8.0, ch_names=("A", "B", "C"), columns=columns)


@pytest.mark.parametrize("outputs", [None, ("knee", "hip")])
def test_the_table_and_the_signal_come_back(trials, tmp_path, outputs):
    if outputs:
        trials = replace(trials, y=trials.X[:, :2, 0].astype(float), task="regression", outputs=outputs)
    stored = write_store(trials, (tmp_path / "store").as_uri())
    pd.testing.assert_frame_equal(stored.metadata, trials.metadata)
    assert (stored.fingerprints(), stored.task, stored.outputs) == (trials.fingerprints(), trials.task, outputs)
    assert stored.layout == trials.layout
    for index in (4, -1, slice(3, 20, 4), [7, 2, 7], trials.subject == "b", ([1, 5], 2), (..., slice(2)), slice(0)):
        np.testing.assert_array_equal(stored.X[index], trials.X[index])


def test_other_tools_can_read_it(trials, tmp_path):
    write_store(trials, tmp_path)
    table = pd.read_parquet(tmp_path / "table.parquet")
    X = np.stack([np.load(tmp_path / shard)[row] for shard, row in zip(table["_shard"], table["_row"], strict=True)])
    np.testing.assert_array_equal(X, trials.X)
    assert table["target"].tolist() == trials.y.tolist()


def test_taking_pickling_and_measures_read_no_signal(trials, tmp_path):
    stored = write_store(trials, tmp_path)
    expected = stored.take(stored.subject != "a").fingerprints()
    assert expected == trials.take(trials.subject != "a").fingerprints()
    for shard in (tmp_path / "shards").iterdir():
        shard.unlink()
    some = pickle.loads(pickle.dumps(stored.take(stored.subject != "a")))
    assert isinstance(some.X, LazySignal) and stored.fingerprints() == trials.fingerprints()
    np.testing.assert_array_equal(per_trial(largest, some.X)["largest"], trials.X[trials.subject != "a"].max((1, 2)))


def test_a_computed_signal_is_not_mistaken_for_the_stored_one(trials, tmp_path):
    X = computed(write_store(trials, tmp_path).X, lambda X, rows: X[:, :2] * rows[:, None, None])
    expected = trials.X[:, :2] * np.arange(30, dtype=np.float32)[:, None, None]
    np.testing.assert_array_equal(X[[9, 3]], expected[[9, 3]])
    np.testing.assert_array_equal(per_trial(largest, X)["largest"], expected.max((1, 2)))


def test_more_than_fits_is_refused(tmp_path):
    trials = Trials(np.zeros((40, 8, 256), np.float32), subject=np.zeros(40, int))
    X = write_store(trials, tmp_path).X
    with memory_limited("500MB"), pytest.raises(InputError, match="9,000 trials of the store were asked for at once"):
        X[np.arange(9000) % 40]


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("shards/b.npy", lambda content: content[:-1] + bytes([content[-1] ^ 1]), "shards/b.npy is damaged"),
        ("shards/b.npy", lambda content: content[:-4], "shards/b.npy has the wrong size"),
        ("table.parquet", lambda content: content[:-1], "table.parquet fails its checksum"),
        ("store.json", lambda content: content[:50], "store.json is damaged"),
        ("store.json", lambda content: json.dumps(json.loads(content) | {"format": 2}).encode(), "later version"),
    ],
)
def test_damage_is_named(trials, tmp_path, file, change, message):
    write_store(trials, tmp_path)
    (tmp_path / file).write_bytes(change((tmp_path / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        open_store(Location(tmp_path)).X[:]
