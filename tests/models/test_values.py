"""A model of continuous values, in its ways of use."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import linear_kernel, rbf_kernel
from sklearn.preprocessing import StandardScaler

from autotransfer import InputError, Readings, load
from autotransfer.models.adapters.base import adapters
from autotransfer.models.statistics import Training
from tests.searching import write_npz


@pytest.fixture(scope="module")
def knee(angles):
    return load(angles[0])


@pytest.fixture(scope="module")
def anna(angles):
    return angles[1].take(angles[1].subject == angles[1].subject[0])


def test_errors_are_learnt_as_kernel_ridge_regression_learns_them(knee):
    rng = np.random.default_rng(0)
    said, latent, truth = (rng.normal(size=(40, width)).astype("f") for width in (2, 3, 2))
    seen, adapter = Readings(torch.tensor(said), torch.tensor(latent)), adapters["errors"](knee.committee)
    z = StandardScaler().fit_transform(np.hstack([said, latent])) / 5**0.5
    gram = 0.25 + 0.5 * linear_kernel(z) + rbf_kernel(z, gamma=1)
    expected = said + KernelRidge(alpha=1, kernel="precomputed").fit(gram, truth - said).predict(gram)
    np.testing.assert_allclose(adapter.logits(adapter.learn(seen, torch.tensor(truth)), seen), expected, atol=1e-4)


@pytest.mark.parametrize("name", [name for name in adapters if "regression" in adapters[name].tasks])
def test_every_adapter_for_values_undoes_an_offset_in_the_predictions(knee, anna, name):
    statistics = torch.tensor(anna.y, dtype=torch.float32)[:, None, None] + torch.randn(
        150, 2, 3, generator=torch.manual_seed(0)
    )
    truth = torch.tensor(anna.y, dtype=torch.float32)[:, None]
    studied = {"targets": {"mean": truth.mean(0)}}
    studied[name] = adapters[name](knee.committee).study(Training(statistics, truth, torch.arange(150) % 2))
    adapter, seen = (
        adapters[name](knee.committee.equipped(studied)),
        Readings(truth + 20, truth, None, 2 * statistics + 9),
    )
    label = truth if "calibrated" in adapter.ways else torch.full_like(truth, torch.nan)
    assert adapter.applies() and (adapter.logits(adapter.learn(seen, label), seen) - truth).abs().mean() < 4


def test_calibration_learns_a_persons_own_offset_and_slope_and_is_saved(knee, anna, tmp_path):
    y, untuned = 0.6 * anna.y + 25, load_without_guidance(knee, tmp_path)
    untuned.calibrate(anna.X[:75], y[:75]).save(tmp_path)
    before, after = (np.abs(each.predict(anna.X[75:]) - y[75:]).mean() for each in (knee, load(tmp_path)))
    assert after < 0.7 * before and load(tmp_path).labelled_trials.tolist() == [75]


def load_without_guidance(model, folder):
    model.save(folder)
    copy = load(folder)
    copy.guidance = type(model.guidance)()
    return copy


@pytest.mark.filterwarnings("ignore:The trials of")
def test_a_limb_that_is_held_still_is_not_made_worse(knee, anna):
    still = anna.take(anna.y < np.quantile(anna.y, 0.25))
    before, *after = (np.abs(m.predict(still.X) - still.y).mean() for m in (knee, knee.adapt(still.X), knee.online()))
    assert max(after) < 1.05 * before


def test_predict_writes_intervals_and_evaluate_measures_skill(angles, knee, command, tmp_path):
    run, new = angles
    data = write_npz(tmp_path / "new.npz", new)
    table = pd.read_csv(io.StringIO(command("predict", run, data)[1]))
    np.testing.assert_allclose(table["prediction"], knee.predict(new), rtol=1e-5, atol=1e-4)
    inside = ((table["low"] <= new.y) & (new.y <= table["high"])).groupby(new.subject).mean()
    found = json.loads(command("evaluate", run, data, "--json")[1])
    assert 0.75 < inside.mean() == pytest.approx(found["metrics"]["coverage"]["mean"])
    errors = pd.DataFrame({"own": table["prediction"] - new.y, "usual": knee.findings["targets"][0][0] - new.y})
    errors = errors.abs().groupby(new.subject).mean()
    assert found["score"]["mean"] == pytest.approx((1 - errors["own"] / errors["usual"]).mean(), abs=1e-4)
    calibrated = json.loads(command("evaluate", run, data, "--json", "--adapt", "calibrated", "--trials", 30)[1])
    assert calibrated["trials"] < len(new) / 2 + 2 and calibrated["score"]["mean"] > 0
    assert command("predict", run, data, "--context", "past")[0] == 2


def test_calibrate_counts_in_trials_and_seconds(angles, anna, command, tmp_path):
    code, out, _ = command("calibrate", angles[0], write_npz(tmp_path / "a.npz", anna), "--out", tmp_path / "anna")
    assert code == 0 and "150 labelled trials" in out and " s), the search's subjects" in out


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.full(150, np.inf), "infinite"),
        (np.full(150, "a"), "text"),
        (np.ones((150, 2)), "2 values"),
        ([1.0], "shape"),
    ],
)
def test_a_bad_target_is_refused(knee, anna, y, message):
    with pytest.raises(InputError, match=message):
        knee.calibrate(replace(anna, y=None), y)
