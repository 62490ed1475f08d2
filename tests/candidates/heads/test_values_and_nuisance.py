"""Heads for continuous targets, heads that censor a column, and heads solved a block of people at a time."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.linear_model import LinearRegression, Ridge

from autotransfer import InputError, Trials
from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.inner_folds import sampled_rows
from autotransfer.candidates.heads.moments import Moments, Slopes, Sums
from autotransfer.candidates.heads.nuisance import within_levels
from autotransfer.candidates.heads.solve import solve
from autotransfer.candidates.heads.view import scores_of
from autotransfer.features import store
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold

SUBJECT = np.arange(1200) // 20
FOLD = Fold(0, tuple(range(40)), tuple(range(40, 48)), tuple(range(48, 60)))


def loud(sizes, y, nuisance=None, task="classification"):
    """Noise whose channels have these log sizes, (trials, channels)."""
    X = np.random.default_rng(0).normal(size=(*sizes.shape, 32)) * np.exp(sizes)[..., None]
    data = Dataset.of(Trials(X.astype("f"), y, SUBJECT, sfreq=64, task=task))
    return replace(data, columns=nuisance or {}, nuisance=tuple(nuisance or ()))


def fitted(data, **recipe):
    outcome = run_fit(data, Fit("heads", HeadConfig.parse({"encoder": "time_domain"} | recipe), FOLD, 0, probed=True))
    assert outcome.error is None
    return outcome


def test_the_regression_is_scikit_learns_ridge():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1200, 5)) + rng.normal(size=(60, 5))[SUBJECT]
    y = z @ rng.normal(size=(5, 2)) + rng.normal(size=(1200, 2))
    slopes = Slopes.of_target(Sums.of(torch.tensor(np.c_[z, y]).float(), 0 * SUBJECT, SUBJECT, 1), 2)
    weight, bias = slopes.discriminant(slopes.covariance(), 0.5)
    np.testing.assert_allclose(
        z @ weight.numpy().T + bias.numpy() + y.mean(0), Ridge(600).fit(z, y).predict(z), atol=0.02
    )


@pytest.mark.parametrize("recipe", [{}, {"kernel": True}, {"censor": "between_subjects", "mode": "conditional"}])
def test_values_come_in_their_own_units_for_people_who_were_not_seen(recipe):
    sizes = np.random.default_rng(1).normal(size=(1200, 2))
    y = sizes * [1e-4, 3e4] + [5e-3, -1e6]
    data = loud(sizes, y, task="regression")
    arrays = fitted(data, **recipe).arrays
    for answers, people in ((arrays["test"], FOLD.test), (arrays["validation"], FOLD.validation)):
        assert ((answers - y[data.rows_of(people)]).std(0) < 0.3 * y.std(0)).all()
    assert (np.abs(arrays["inner"] - y)[data.rows_of(FOLD.train)].mean(0) < 0.3 * y.std(0)).all()


def test_a_value_a_person_that_the_signal_does_not_tell_is_answered_with_about_the_mean():
    rng = np.random.default_rng(2)
    y = 60 + 10 * rng.normal(size=60)[SUBJECT]
    answers = fitted(loud(rng.normal(size=(60, 8))[SUBJECT], y, task="regression")).arrays["test"]
    assert abs(answers.mean() - 60) < 4 and answers.std() < 4


def test_means_within_levels_are_those_of_the_analysis_of_covariance():
    rng = np.random.default_rng(0)
    label = np.arange(60)[SUBJECT] % 2
    u = (rng.normal(size=(60, 2))[SUBJECT] + label[:, None]).astype("f")
    z = (rng.normal(size=(1200, 3)) + u @ rng.normal(size=(2, 3)) + label[:, None]).astype("f")
    sums, moves, censored = within_levels(Sums.of(torch.tensor(np.c_[z, u]), label, SUBJECT, 2), 2, 0, True)
    theirs = LinearRegression().fit(np.c_[label, u], z).coef_
    np.testing.assert_allclose(sums.class_means().diff(dim=0)[0], theirs[:, 0], atol=0.01)
    np.testing.assert_allclose(moves @ moves.T, theirs[:, 1:] @ np.cov(u.T, ddof=0) @ theirs[:, 1:].T, atol=0.03)

    moments = replace(Moments.of(sums), censored=censored)
    direct = moments.discriminant(moments.covariance() + 3 * censored @ censored.T, 0.1)[0]
    torch.testing.assert_close(moments.discriminant(moments.covariance(), 0.1, 3)[0], direct, atol=1e-4, rtol=1e-3)
    assert (moments.discriminant(moments.covariance(), 0.1, np.inf)[0] @ censored).abs().max() < 1e-4


@pytest.mark.parametrize("censor", ["within_levels", "leace"])
@pytest.mark.parametrize("kind", ["patients", "trials", "values"])
def test_a_head_stops_relying_on_columns_that_go_with_the_target(kind, censor):
    rng = np.random.default_rng(3)
    own = np.arange(60)[SUBJECT] % 2
    sign = 2.0 * (np.arange(1200) % 2 if kind == "trials" else own) - 1
    site = np.where((rng.random(1200) if kind == "trials" else rng.random(60)[SUBJECT]) < 0.85, sign, -sign)
    age = 0.8 * own + rng.normal(size=60)[SUBJECT]
    y, task = (sign + 0.1 * rng.normal(size=1200), "regression") if kind == "values" else (sign > 0, "classification")
    columns = {"site": np.where(site > 0, "north", "south"), "age": np.where(SUBJECT % 15, age, np.nan)}
    signal = 0.15 * sign + 0.1 * rng.normal(size=1200)
    data = loud(np.c_[signal, site, 0.3 * age], y, columns, task)
    moved = loud(np.c_[signal, -site, 0.3 * age], y, task=task)

    def swayed(**recipe):
        """How far the other site moves a new person's score, against the scores' spread."""
        head = solve(data, HeadConfig.parse({"encoder": "time_domain"} | recipe), FOLD, 0).head
        here, there = (scores_of(each, head, data.rows_of(FOLD.test))[:, -1].numpy() for each in (data, moved))
        assert not recipe or np.corrcoef(here + there, sign[data.rows_of(FOLD.test)])[0, 1] > 0.5
        return np.abs(here - there).mean() / here.std()

    assert swayed(censor=censor, mode="conditional") < swayed() / 3
    before, after = (
        fitted(data, **recipe).metrics["probe/site"] for recipe in ({}, {"censor": censor, "mode": "conditional"})
    )
    assert before > 0.75 and after < before - 0.15


@pytest.mark.parametrize(
    ("recipe", "task", "message"),
    [({"censor": "leace"}, "classification", "--nuisance"), ({"encoder": "xdawn"}, "regression", "needs classes")],
)
def test_a_head_says_why_it_cannot_be_solved(recipe, task, message):
    with pytest.raises(InputError, match=message):
        HeadConfig.parse(recipe).check(loud(np.zeros((1200, 2)), np.arange(1200) % 2, task=task))


@pytest.mark.parametrize("encoder", ["covariance", "xdawn"])
def test_blocks_that_split_people_give_the_head_of_one_block(encoder, monkeypatch):
    label = np.arange(1200) % 3
    sizes = 0.2 * np.eye(3)[label] + np.random.default_rng(0).normal(size=(60, 3))[SUBJECT] / 4
    whole = fitted(loud(sizes, label), encoder=encoder).arrays
    monkeypatch.setattr(store, "person_blocks", lambda subject, _: np.array_split(np.arange(len(subject)), 83))
    for name, values in fitted(loud(sizes, label), encoder=encoder).arrays.items():
        np.testing.assert_allclose(values, whole[name], atol=0.01)


def test_a_class_that_nobody_had_never_wins():
    moments = Moments.of(
        Sums.of(torch.tensor([[1e3], [1002], [1010], [1012]]), np.array([0, 0, 2, 2]), 0 * SUBJECT[:4], 3)
    )
    weight, bias = moments.discriminant(moments.covariance(), 0.1)
    assert 1 not in (torch.linspace(-1e4, 1e4, 2001)[:, None] @ weight.T + bias).argmax(1)


def test_of_thousands_of_people_those_who_are_sampled_keep_enough_trials():
    subject = np.arange(60_000) // 20
    rows = sampled_rows((subject % 50 == 0).astype(int), subject)
    assert np.unique(subject[rows], return_counts=True)[1].min() >= 8 and (subject[rows] % 50 == 0).any()
