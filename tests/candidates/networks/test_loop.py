from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import balanced_accuracy_score, log_loss

from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.loop import train
from autotransfer.models.decoders.base import band_pass
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate
from autotransfer.trials.tasks import balanced_accuracy

TRIALS = simulate(subjects=5, trials=40, channels=4, samples=64, sfreq=64, effect=0.3)
DATA, FOLD = Dataset.of(TRIALS), Fold(0, (0, 1, 2), (3,), (4,))


def fit(data=DATA, **settings):
    return train(data, Config.parse({"encoder": "covariance", "encoder_options": {"noise": 0}} | settings), FOLD, 0)


def weights(trained):
    return torch.nn.utils.parameters_to_vector(trained.inputs.network.parameters()).detach()


def probabilities(trained, rows):
    with torch.no_grad():
        return trained.inputs.network.classifier(trained.inputs.latents(torch.from_numpy(rows))).softmax(1).numpy()


def test_averaged_weights_are_the_mean_of_the_last_two_thirds():
    each = [weights(fit(epochs=epochs, checkpoint="last")) for epochs in (3, 4, 5, 6)]
    torch.testing.assert_close(weights(fit(epochs=6, checkpoint="average")), torch.stack(each).mean(0))


def test_the_best_epoch_is_restored_and_patience_stops_after_it():
    trained = fit(epochs=200, checkpoint="best", patience=4, learning_rate=0.01)
    curve, rows = trained.curves["validation_loss"], DATA.rows_of(FOLD.validation)
    assert len(curve) == np.argmin(curve) + 1 + 4
    assert log_loss(DATA.target[rows], probabilities(trained, rows)) == pytest.approx(min(curve), abs=1e-5)


def test_the_papers_schedule_divides_the_step_by_the_root_of_the_epoch():
    def second_step(schedule):
        settings = {"schedule": schedule, "checkpoint": "last", "batch_size": 999}
        return (weights(fit(epochs=2, **settings)) - weights(fit(epochs=1, **settings))).norm()

    assert second_step("constant") / second_step("inverse_sqrt") == pytest.approx(2**0.5, rel=1e-3)


def test_class_weights_keep_a_rare_class_from_being_ignored():
    data = Dataset.of(simulate("evoked", subjects=5, trials=200, samples=64, effect=0))
    trained = fit(data, encoder="waveform", encoder_options={"noise": 5}, epochs=10)
    # Unweighted, a network without evidence would give the rare class its share of 0.1.
    assert probabilities(trained, trained.rows)[:, 1].mean() > 0.3


@pytest.mark.parametrize("encoder", ["covariance", "eegnet"])
def test_validation_and_test_subjects_do_not_touch_the_weights(encoder):
    louder = replace(TRIALS, X=np.where(DATA.subject[:, None, None] >= 3, 50 * TRIALS.X, TRIALS.X))
    first, second = (fit(data, encoder=encoder, encoder_options={}, epochs=2) for data in (DATA, Dataset.of(louder)))
    torch.testing.assert_close(first.inputs.network.state_dict(), second.inputs.network.state_dict(), atol=0, rtol=0)


def test_a_training_fraction_keeps_every_subject_and_class():
    rows = fit(epochs=1, train_fraction=0.25).rows
    assert np.bincount(2 * DATA.subject[rows] + DATA.target[rows]).tolist() == [5] * 6


def test_a_class_ratio_thins_only_each_subjects_common_classes():
    data = Dataset.of(simulate("evoked", subjects=5, trials=200, samples=64))
    before = np.bincount(2 * data.subject + data.target).reshape(5, 2)[:3]
    rows = fit(data, epochs=1, class_ratio=3).rows
    after = np.bincount(2 * data.subject[rows] + data.target[rows]).reshape(3, 2)
    assert after.tolist() == [[3 * rare, rare] for rare in before[:, 1]]


def test_the_epoch_of_the_best_validation_accuracy_is_restored():
    def accuracy(**settings):
        rows = DATA.rows_of(FOLD.validation)
        return balanced_accuracy_score(DATA.target[rows], probabilities(fit(**settings), rows).argmax(1))

    each = [accuracy(epochs=epochs, checkpoint="last", learning_rate=0.01) for epochs in range(1, 7)]
    assert accuracy(epochs=6, checkpoint="best_accuracy", learning_rate=0.01) == max(each) > each[-1]


def test_a_wild_trial_is_not_trained_on():
    x = TRIALS.X.copy()
    x[0] *= 1e4
    data, config = Dataset.of(replace(TRIALS, X=x)), Config(encoder="waveform", epochs=1)
    assert 0 not in train(data, config, FOLD, 0).rows


@pytest.mark.parametrize(("epochs", "seconds", "shortened"), [(3, 1e-9, True), (3, 1e9, False), (1, 1e-9, False)])
def test_a_fit_says_when_the_time_limit_changed_it(epochs, seconds, shortened):
    trained = train(DATA, Config(encoder="waveform", epochs=epochs), FOLD, 0, seconds=seconds)
    assert trained.metrics == ({"shortened": 1.0} if shortened else {})
    assert len(trained.curves["train_loss"]) == (1 if shortened else epochs)


def test_an_encoder_that_uses_labels_gets_those_of_its_training_trials():
    trained = fit(encoder="xdawn", epochs=1)
    encoder, rows = trained.inputs.network.encoder, trained.rows
    expected = type(encoder)(encoder.signal, encoder.options)
    expected.fit_features(expected.features(torch.from_numpy(DATA.X[rows])), torch.from_numpy(DATA.target[rows]))
    torch.testing.assert_close(encoder.templates.abs(), expected.templates.abs(), atol=0.01, rtol=0)


def test_a_config_keeps_the_id_that_the_first_release_gave_it():
    config = Config(encoder="covariance", censor="adversarial", projection=True, epochs=3, batch_size=48)
    assert config.id == "covariance-adversarial-268a0142"


def test_the_band_passes_what_lies_inside_it():
    time = torch.arange(512) / 128
    inside, outside = torch.sin(2 * torch.pi * 16 * time), torch.sin(2 * torch.pi * 2 * time) + 3
    torch.testing.assert_close(band_pass(inside + outside, (8, 30), 128)[32:-32], inside[32:-32], atol=0.02, rtol=0)


def test_balanced_accuracy_is_scikit_learns():
    label, predicted = np.random.default_rng(0).choice(3, (2, 99), p=[0.7, 0.2, 0.1])
    assert balanced_accuracy(label, predicted) == pytest.approx(balanced_accuracy_score(label, predicted))
