import numpy as np
import pytest
import torch
from sklearn.tree import ExtraTreeClassifier

from autotransfer import AutoTransferClassifier
from autotransfer.candidates.estimators.forest import ForestConfig, _plant
from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.errors import InputError
from autotransfer.models.decoders.forest import DEPTH, Trees
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.trials import Trials
from tests.searching import without_dashboards, write_space

RNG = np.random.default_rng(0)
SUBJECT, FOLD = np.arange(480) // 40, Fold(0, tuple(range(8)), (8, 9), (10, 11))
LEVELS = RNG.uniform(-1, 1, (480, 2, 1))
X = (LEVELS + 0.05 * RNG.normal(size=(480, 2, 16))).astype(np.float32)


def fit(y, X=X, **trials):
    data = Dataset.of(Trials(X, y, SUBJECT, sfreq=8, **trials))
    outcome = run_fit(data, Fit("heads", ForestConfig(trees=50), FOLD, 0))
    assert outcome.error is None
    return outcome.arrays


def test_the_table_of_nodes_gives_what_scikit_learns_trees_give():
    vectors, label = RNG.uniform(0, 0.99, (300, 6)).astype(np.float32), RNG.integers(3, size=300)
    data, trees = Dataset.of(Trials(X[:300], label, SUBJECT[:300])), Trees()
    _plant(trees, ForestConfig(features=2)._tables(data, vectors, label, 3, 0), None)
    options = {"max_depth": DEPTH, "min_samples_leaf": 4, "max_features": 2, "class_weight": "balanced"}
    theirs = [
        ExtraTreeClassifier(**options, random_state=state).fit(vectors, label, np.full(300, 0.01))
        for state in np.random.default_rng(0).integers(2**31, size=3)
    ]
    new = RNG.uniform(0, 1, (50, 6)).astype(np.float32)
    np.testing.assert_allclose(
        trees(torch.from_numpy(new)), np.mean([t.predict_proba(new) for t in theirs], 0), atol=1e-5
    )


def test_it_learns_classes_and_values_that_no_line_separates():
    product = LEVELS.prod(1)[:, 0]
    assert (fit(product > 0)["test"].argmax(1) == (product > 0)[400:]).mean() > 0.85
    values = fit(1e5 + 100 * product, task="regression")["test"][:, 0]
    assert np.abs(values - 1e5 - 100 * product[400:]).mean() < 0.4 * np.abs(100 * product).mean()


def test_inner_scores_come_from_trees_that_never_saw_the_person():
    """Each person has a level of their own and a label that says nothing of anyone else's."""
    own = (RNG.permutation(12)[SUBJECT, None, None] + 0.01 * RNG.normal(size=X.shape)).astype(np.float32)
    label = np.argsort(np.argsort(own[::40, 0, 0]))[SUBJECT] % 2
    assert (fit(label, own)["inner"][:400].argmax(1) == label[:400]).mean() < 0.6


def test_features_that_are_learnt_from_labels_are_refused():
    with pytest.raises(InputError, match="fixed features"):
        ForestConfig.parse({"encoder": "xdawn"})


@pytest.mark.slow
def test_a_forest_alone_is_selected_explained_saved_and_calibrated(tmp_path):
    label, heads = LEVELS.prod(1)[:, 0] > 0, {"parameters": {"decoder": ["forest"], "encoder": ["quantiles"]}}
    search = AutoTransferClassifier(write_space(tmp_path, {"folds": 3, "heads": heads}), workers=0, sfreq=8)
    with without_dashboards():
        search.fit(X[:440], label[:440], SUBJECT[:440])
    assert [decoder.recipe["decoder"] for decoder in search.model_.networks] == ["forest"]
    assert (search.calibrate(X[440:450], label[440:450]).predict(X[450:]) == label[450:]).mean() > 0.8
