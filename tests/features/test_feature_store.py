"""The feature store computes once, keeps to its budget, and gives the same values wherever it keeps them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from autotransfer import simulate
from autotransfer.candidates.features import fixed_features
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.features import store as module
from autotransfer.features import tables
from autotransfer.features.store import FeatureStore
from autotransfer.models.decoders.base import BandLimit
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials import chunks
from autotransfer.trials.dataset import Dataset


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(chunks, "BLOCK_VALUES", 20 * 3 * 8)
    rng = np.random.default_rng(0)
    subject = rng.permutation(np.repeat(np.arange(6), [5, 7, 45, 9, 20, 4]))
    return SimpleNamespace(X=rng.standard_normal((90, 3, 8), np.float32), subject=subject, key="data")


class Counted:
    trials = 0

    def __call__(self, X):
        self.trials += len(X)
        return X.cumsum(-1)


@pytest.mark.parametrize("where", ["memory", "disk", "nowhere"])
def test_features_are_right_wherever_they_are_kept(data, where, monkeypatch):
    if where != "memory":
        monkeypatch.setattr(module, "AMPLE_BYTES", 0)
    monkeypatch.setattr(tables, "SPARE_DISK_BYTES", 2**60 if where == "nowhere" else 0)
    store, compute = FeatureStore(), Counted()
    asked = [np.random.default_rng(seed).integers(90, size=200) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda rows: store.features(data, "sums", compute)[rows], asked))
    for rows, features in zip(asked, found, strict=True):
        np.testing.assert_allclose(features, data.X[rows].cumsum(-1), atol=1e-5)
    # One more trial tells the features' shape.
    assert (compute.trials == 91) == (where != "nowhere")
    assert (store.features(data, "sums", compute).whole() is not None) == (where == "memory")
    assert store.held() <= store.budget()


def test_a_function_gets_whole_people_unless_one_passes_a_block(data):
    blocks = list(FeatureStore().features(data, "sums", Counted()).map(lambda _, rows: rows))
    assert sorted(np.concatenate(blocks)) == list(range(90))
    people = [data.subject[rows].tolist() for rows in blocks]
    assert [sorted(set(each)) for each in people] == [[0, 1], [2], [2], [2], [3], [4], [5]]


def test_values_leave_least_recently_used_first_and_features_stay(data, monkeypatch):
    monkeypatch.setattr(module, "AMPLE_BYTES", 40_000 + data.X.nbytes)
    store, compute, made = FeatureStore(), Counted(), []
    store.features(data, "sums", compute).whole()
    for name in "abacab":
        store.get(name, lambda name=name: made.append(name) or torch.zeros(3000))
    store.features(data, "sums", compute).whole()
    assert (made, compute.trials) == (list("abcb"), 91)
    assert store.held() <= 40_000


def test_results_are_combined_in_runs_of_neighbouring_blocks(data, monkeypatch):
    monkeypatch.setattr(tables, "RUNS", 3)
    features = FeatureStore().features(data, "sums", Counted())
    runs = list(features.map(lambda _, rows: [len(rows)], combine=list.__add__))
    assert runs == [[12, 15, 15], [15, 9], [20, 4]]


def test_decoders_share_one_pass_through_the_bands_limit(monkeypatch):
    data = Dataset.of(simulate(subjects=3, trials=20, channels=3, samples=64, sfreq=64))
    signal, limited, forward = replace(data.signal, band=(4, 20)), [], BandLimit.forward
    heads = [ExactHead(HeadConfig(encoder=name), signal) for name in ("covariance", "band_power", "time_domain")]
    wanted = [head.fixed(torch.from_numpy(data.X)) for head in heads]
    monkeypatch.setattr(BandLimit, "forward", lambda self, x: limited.append(len(x)) or forward(self, x))
    for head, own in zip(heads, wanted, strict=True):
        torch.testing.assert_close(fixed_features(data, head)[:], own)
    assert len(data.X) <= sum(limited) < 2 * len(data.X)
