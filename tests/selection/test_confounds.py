import numpy as np
import pytest
from scipy.stats.contingency import association, crosstab

from autotransfer import Trials
from autotransfer.selection.confounds import confound_warnings, find_confounds

PERSON = np.repeat(range(40), 12)
PATIENT = (PERSON < 20).astype(int)
SITE = np.where((PERSON < 17) | (PERSON >= 37), "clinic", "campus")


def unrelated(rng, person):
    """Columns of a person, of a block and of a trial, some with gaps, and one that drifts."""
    people, block = person.max() + 1, np.arange(len(person)) // 3
    return {
        "site": rng.choice(list("abcd"), people, p=[0.5, 0.3, 0.1, 0.1])[person],
        "age": np.where(rng.random(people) < 0.1, np.nan, rng.normal(size=people))[person],
        "cap": rng.integers(2, size=len(block))[block],
        "impedance": rng.normal(size=len(person)).cumsum(),
    }


@pytest.mark.parametrize("design", ["unequal groups", "blocks", "drifting values"])
def test_columns_that_go_with_nothing_are_seldom_warned_of(design):
    rng, warned = np.random.default_rng(0), 0
    for _ in range(150):
        person = PERSON[: 12 * 12] if design == "blocks" else PERSON
        target = {
            "unequal groups": (rng.permutation(40) < 8).astype(int)[PERSON],
            "blocks": rng.permuted(np.tile([0, 1], (12, 2)), axis=1).repeat(3),
            "drifting values": rng.normal(size=(40, 12)).cumsum(1).reshape(-1, 1),
        }[design]
        warned += bool(find_confounds(target, person, unrelated(rng, person)))
    assert warned <= 0.05 * 150


def test_a_site_is_found_among_other_columns_with_cramers_v():
    columns = unrelated(np.random.default_rng(0), PERSON) | {"site": SITE, "name": PERSON.astype(str)}
    del columns["impedance"]  # it drifts along the people, who are sorted by class
    (found,) = find_confounds(PATIENT, PERSON, columns)
    assert (found.column, found.separable, found.consequence) == ("site", True, False)
    assert found.association == pytest.approx(association(crosstab(SITE, PATIENT).count), abs=1e-4)


def test_class_shares_that_differ_by_site_and_a_device_that_changes_within_people_are_found():
    rng = np.random.default_rng(0)
    label = (rng.random(len(PERSON)) < np.where(SITE == "clinic", 0.8, 0.2)).astype(int)
    assert [each.column for each in find_confounds(label, PERSON, {"site": SITE})] == ["site"]
    label = np.arange(len(PERSON)) % 2
    device = np.where(rng.random(len(label)) < 0.8, label, 1 - label)
    assert [each.column for each in find_confounds(label, PERSON, {"site": SITE, "device": device})] == ["device"]


def told(y, person=PERSON, **table):
    onset = table.pop("onset", None)
    return confound_warnings(Trials(np.zeros((len(y), 1, 2), np.float32), y, person, onset=onset, columns=table))


def test_a_site_of_patients_cannot_be_trusted_and_a_symptom_is_named_as_a_consequence():
    (site,) = told(PATIENT, site=np.where(PATIENT, "clinic", "campus"))
    assert "site" in site and "no figure can be trusted" in site
    (partly,) = told(PATIENT, site=np.where(PERSON < 14, "clinic", "campus"))
    assert "Where it is clinic there is one class only" in partly
    (score,) = told(PATIENT, updrs=np.where(PATIENT, 10.0 + PERSON, np.nan))
    assert "updrs" in score and "consequence" in score and "--nuisance" not in score


def test_the_files_of_six_people_and_one_order_in_four_give_the_class_away():
    person = PERSON[:72]
    (rate,) = told(person % 2, person, file_rate=100.0 + 25 * (person % 2))
    assert "sampling rate" in rate and "no figure can be trusted" in rate
    person, onset = PERSON[:48], np.arange(48.0) % 12
    (order,) = told(np.arange(48) % 12 // 4, person, onset=onset)
    assert "drift" in order and "same order" in order
    assert not told((np.arange(48) % 12 // 4 + person) % 3, person, onset=onset)
