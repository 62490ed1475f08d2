import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autotransfer.candidates.networks.batches import Batches
from autotransfer.candidates.networks.config import Config


def batches(counts, classes=2, seed=0, **config):
    subject = np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts))
    return Batches(subject, classes, Config.parse(config), np.random.default_rng(seed)), subject


@given(
    counts=st.lists(st.integers(1, 90), min_size=2, max_size=12),
    size=st.integers(2, 200),
    censor=st.sampled_from(["none", "mmd"]),
    together=st.none() | st.integers(1, 20),
)
def test_an_epoch_holds_every_trial_once_in_even_batches(counts, size, censor, together):
    epoch, subject = batches(counts, batch_size=size, censor=censor, subjects_per_batch=together)
    drawn = list(epoch)
    assert len(drawn) == len(epoch)
    assert sorted(np.concatenate(drawn)) == list(range(len(subject)))
    sizes = [len(batch) for batch in drawn]
    assert 2 <= min(sizes) <= max(sizes) <= min(max(size, 3), min(sizes) + 1)


@pytest.mark.parametrize("classes", [2, 6])
def test_a_censor_gets_several_trials_a_cell_among_many_subjects(classes):
    def trials_a_cell(**config):
        epoch, subject = batches([96] * 80, classes, **config)
        return np.mean([len(batch) / len(set(subject[batch])) / classes for batch in epoch])

    assert trials_a_cell() == trials_a_cell(censor="mmd") > 3


def test_few_subjects_share_every_batch_evenly():
    epoch, subject = batches([160] * 8, censor="mmd")
    assert all(np.bincount(subject[batch]).tolist() == [16] * 8 for batch in epoch)


def test_subjects_per_batch_is_followed():
    epoch, subject = batches([64] * 40, subjects_per_batch=4)
    assert np.median([len(set(subject[batch])) for batch in epoch]) == 4


def test_a_subject_with_most_of_the_trials_still_meets_the_others():
    epoch, subject = batches([2000] + [50] * 30, censor="mmd")
    assert min(len(set(subject[batch])) for batch in epoch) > 1


@pytest.mark.parametrize("censor", ["none", "mmd"])
def test_the_order_follows_the_seed_and_changes_every_epoch(censor):
    epoch, again = (batches([30] * 40, censor=censor)[0] for _ in range(2))
    first, second = (np.concatenate(list(epoch)) for _ in range(2))
    assert np.array_equal(first, np.concatenate(list(again))) and not np.array_equal(first, second)


@pytest.mark.parametrize(("trials", "steps"), [(20, 1), (320, 10), (1000, 16), (4096, 32)])
def test_small_data_gets_more_batches_but_none_under_32_trials(trials, steps):
    assert len(batches([trials // 2] * 2, min_batches=16)[0]) == steps
