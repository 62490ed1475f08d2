import json
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline

from autotransfer import AutoTransferClassifier, AutoTransferRegressor, CensoredClassifier, InputError, load
from autotransfer.candidates.networks.config import Config
from autotransfer.trials.simulate import simulate
from tests.searching import without_dashboards, write_space

TRIALS = simulate(subjects=6, trials=40, channels=4, samples=64, sfreq=64, effect=1.5, shift=0.5)
X, Y, SUBJECT = TRIALS.X, TRIALS.y, TRIALS.subject


def small(**settings):
    return CensoredClassifier(
        "covariance", **{"censor": "mmd", "epochs": 8, "learning_rate": 0.01, "sfreq": 64} | settings
    )


@pytest.fixture(scope="module")
def fitted():
    return small().fit(X, Y, groups=SUBJECT)


def test_cross_val_score_takes_groups_as_a_parameter_or_by_routing():
    passed = cross_val_score(small(), X, Y, groups=SUBJECT, cv=GroupKFold(3), params={"groups": SUBJECT})
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(small(), X, Y, cv=GroupKFold(3), params={"groups": SUBJECT})
    assert passed.tolist() == routed.tolist() and passed.mean() > 0.8


def test_a_clone_trains_to_the_same_model_and_another_seed_does_not(fitted):
    same, other = (clone(fitted).set_params(random_state=seed).fit(X, Y, groups=SUBJECT) for seed in (0, 1))
    np.testing.assert_array_equal(same.transform(X), fitted.transform(X))
    assert not np.allclose(other.transform(X), fitted.transform(X))
    assert fitted.transform(X).shape == (len(X), 64) and len(fitted.curves_["train_loss"]) == 8


@pytest.mark.parametrize("names", [[-7, 2**40], ["007", "NA"], [False, True]])
def test_predictions_come_in_the_users_own_names_also_after_saving(names, tmp_path):
    y = np.array(names)[(Y == "right").astype(int)]
    small(censor=None).fit(X, y).save(tmp_path)
    predicted = load(tmp_path).predict(X)
    assert predicted.dtype.kind == y.dtype.kind and (predicted == y).mean() > 0.8


def test_it_survives_pickling_as_joblib_needs(fitted):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict_proba(X), fitted.predict_proba(X))


def test_subjects_are_set_aside_only_when_asked(fitted):
    assert "validation_loss" not in fitted.curves_
    assert small(validation_subjects=2, checkpoint="best").fit(X, Y, groups=SUBJECT).curves_["validation_loss"]


@pytest.mark.parametrize(
    ("settings", "groups", "message"),
    [
        ({}, None, "groups=subject"),
        ({"censor": "mdm"}, SUBJECT, "Did you mean 'mmd'"),
        ({"censor_options": {"lengthscale": "median"}}, SUBJECT, "Did you mean 'length_scale'"),
        ({"checkpoint": "best"}, SUBJECT, "validation_subjects"),
        ({"band": (8, 30), "sfreq": None}, SUBJECT, "no sampling rate"),
        ({"nuisance": "session"}, SUBJECT, "no sessions"),
        ({"nuisance": "sesion"}, SUBJECT, "no column.*Did you mean 'session'"),
        ({"learning_rate": 1e30}, SUBJECT, "diverged"),
    ],
)
def test_mistakes_are_named(settings, groups, message):
    with pytest.raises(InputError, match=message):
        small(**settings).fit(X, Y, groups=groups)


def test_a_censor_with_one_person_is_told_to_do_nothing():
    with pytest.warns(UserWarning, match="censor does nothing"):
        small(epochs=1).fit(X, Y, groups=np.zeros(len(Y), int))


def test_an_assumed_rate_is_told():
    with pytest.warns(UserWarning, match="128 Hz is assumed"):
        small(sfreq=None, epochs=1).fit(X, Y, groups=SUBJECT)


def test_a_model_that_is_loaded_and_saved_keeps_its_recipe(fitted, tmp_path):
    fitted.save(tmp_path / "a")
    load(tmp_path / "a").save(tmp_path / "b")
    assert json.loads((tmp_path / "b/model.json").read_text())["networks"][0]["censor"] == "mmd"
    for name in ("model.json", "weights.safetensors"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_an_aligned_model_is_scored_on_each_person_apart(tmp_path):
    trials = simulate(subjects=6, trials=30, channels=4, samples=64, sfreq=64, shift=3)
    space = write_space(tmp_path, {"folds": 3, "heads": {"parameters": {"encoder": ["covariance"]}}})
    searcher, apart = AutoTransferClassifier(space, align=True, workers=0, sfreq=64), {}
    with without_dashboards(), sklearn.config_context(enable_metadata_routing=True):
        routed = {"cv": GroupKFold(2), "params": {"groups": trials.subject}}
        found = cross_validate(searcher, trials.X, trials.y, **routed, return_estimator=True, return_indices=True)
    fitted, tested = found["estimator"][0], trials.take(found["indices"]["test"][0])
    for person in np.unique(tested.subject):
        apart[person] = np.mean(
            fitted.predict(tested.X[tested.subject == person]) == tested.y[tested.subject == person]
        )
    assert found["test_score"][0] == pytest.approx(np.mean(list(apart.values())))
    with pytest.warns(UserWarning, match="groups"):
        fitted.score(tested.X, tested.y)
    for scorer in ("balanced_accuracy", "roc_auc"):
        with pytest.warns(UserWarning, match="aligned as one person's"):
            get_scorer(scorer)(fitted, tested.X, tested.y)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        fitted.predict(tested.X[tested.subject == person])
    assert not [each for each in told if "aligned as one person's" in str(each.message)]
    assert np.abs(fitted.predict_proba(tested.X) - fitted.predict_proba(tested.X, tested.subject)).max() > 0.1


def test_a_fitted_network_learns_a_new_person():
    trials = simulate(subjects=20, trials=60, channels=4, samples=64, sfreq=64, effect=1.2, shift=2.5)
    known, gains = trials.take(trials.subject < "S09"), []
    classifier = small(censor=None).fit(known.X, known.y, groups=known.subject)
    for person in np.unique(trials.subject)[8:]:
        new = trials.take(trials.subject == person)
        models = classifier, classifier.adapt(new.X), classifier.online(), classifier.calibrate(new.X[:20], new.y[:20])
        gains.append([np.mean(model.predict(new.X[20:]) == new.y[20:]) for model in models])
    zero_shot, unlabelled, online, calibrated = np.mean(gains, axis=0)
    assert min(unlabelled, online) > zero_shot + 0.015 and calibrated > zero_shot + 0.1


def test_it_must_be_fitted_first():
    with pytest.raises(NotFittedError):
        small().predict(X)


def test_a_damaged_or_later_model_is_refused(fitted, tmp_path):
    fitted.save(tmp_path)
    (tmp_path / "weights.safetensors").write_bytes((tmp_path / "weights.safetensors").read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        load(tmp_path)


@pytest.mark.slow
def test_the_whole_search_works_in_cross_val_score(tmp_path, monkeypatch):
    searcher = AutoTransferClassifier(write_space(tmp_path), trials=2, sfreq=64)
    monkeypatch.chdir(tmp_path)
    scores = cross_val_score(searcher, X, Y, groups=SUBJECT, cv=GroupKFold(2), params={"groups": SUBJECT})
    assert scores.min() > 0.7
    assert [path.name for path in tmp_path.iterdir()] == ["space-under-test.yaml"]


def test_every_key_of_a_config_is_a_parameter():
    assert set(Config.model_fields) <= set(CensoredClassifier().get_params())


def test_it_tells_its_inputs_and_names_its_outputs_for_a_pipeline(fitted):
    assert fitted.n_features_in_ == 4 and not hasattr(small(), "n_features_in_")
    pipeline = make_pipeline(small(censor=None, epochs=1), LogisticRegression()).set_output(transform="pandas")
    latent = pipeline.fit(X, Y)[0].transform(X)
    assert list(latent.columns) == list(pipeline[1].feature_names_in_) == [f"censoredclassifier{i}" for i in range(64)]


def test_a_column_of_the_metadata_is_censored_in_place_of_the_subject():
    table = pd.DataFrame({"subject": SUBJECT, "site": np.where(SUBJECT < "S04", "a", "b"), "same": "c"})
    penalties = [small(epochs=1, nuisance=name).fit(X, Y, groups=table).curves_["penalty"] for name in ("site", "same")]
    assert penalties[0] != [0] and penalties[1] == [0]


def test_a_pickle_from_before_a_parameter_takes_its_default():
    state = AutoTransferClassifier("instant").__getstate__()
    old = AutoTransferClassifier.__new__(AutoTransferClassifier)
    old.__setstate__({key: value for key, value in state.items() if key != "nuisance"})
    assert clone(old).get_params() == AutoTransferClassifier("instant").get_params()


def test_every_option_reaches_the_search(monkeypatch):
    def stop(trials, request, *_):
        raise StopIteration(request)

    monkeypatch.setattr("autotransfer.search.run.run_search", stop)
    options = {"split_by": "site", "item": "row", "choice": "letter", "max_latency": 3}
    with pytest.raises(StopIteration) as stopped:
        AutoTransferClassifier(nuisance="site, age", memory="3GB", warm_start="old", **options).fit(TRIALS)
    request = stopped.value.value
    assert {key: getattr(request, key) for key in options} == options
    assert (request.nuisance, request.memory, request.warm_start.name) == (("site", "age"), 3 * 10**9, "old")


@pytest.mark.parametrize(
    ("estimator", "trials", "message"),
    [
        (AutoTransferRegressor(), TRIALS, "AutoTransferClassifier"),
        (AutoTransferClassifier(), replace(TRIALS, y=X[:, 0, 0].astype(float), task="regression"), "Regressor"),
        (AutoTransferClassifier(max_latency="3"), TRIALS, "milliseconds"),
        (AutoTransferClassifier(candidates=[LogisticRegression()]), TRIALS, "dict"),
    ],
)
def test_a_search_names_mistakes_before_it_starts(estimator, trials, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(trials)


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [0, [0, 1]], ids=["one output", "two"])
def test_the_regressor_predicts_values_in_their_shape_within_an_interval(outputs):
    y, known = np.log(X.std(2))[:, outputs], SUBJECT < "S06"
    with without_dashboards():
        fitted = AutoTransferRegressor("instant", folds=3, workers=0, sfreq=64).fit(X[known], y[known], SUBJECT[known])
    predicted, (low, high) = fitted.predict(X[~known]), fitted.predict_interval(X[~known])
    assert predicted.shape == low.shape == y[~known].shape and (low < high).all()
    assert fitted.score(X[~known], y[~known]) > 0.5
    table = fitted.leaderboard_
    assert table["selected"].sum() == 1 and "baseline" in set(table["kind"]) and table["test_mean"].max() > 0.5
