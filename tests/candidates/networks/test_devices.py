"""Training on a pretend GPU. It shows where tensors are; it cannot show what real kernels do."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.candidates.networks.augmentations import AUGMENTATIONS
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.evolution import evolutions
from autotransfer.candidates.networks.loop import train
from autotransfer.candidates.networks.policies import policies
from autotransfer.candidates.networks.randomness import repeatable
from autotransfer.candidates.networks.step import Step
from autotransfer.candidates.population import population_of
from autotransfer.errors import InputError
from autotransfer.features import store as caching
from autotransfer.features.base import encoders
from autotransfer.models.adapters.base import adapters
from autotransfer.models.committee import Committee
from autotransfer.models.person import no_labels
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate
from tests.candidates.networks.pretend_device import DEVICE, MEMORY, pretend_device

DATA, FOLD = Dataset.of(simulate(subjects=5, trials=12, channels=3, samples=52)), Fold(0, (0, 1, 2), (3,), (4,))
SMALL = {"wavelet_resnet": {"pretrained": False, "size": 8}, "cnn1d": {"width": 4}}
RECIPES = [
    *({"encoder": name, "encoder_options": SMALL.get(name)} for name in encoders),
    *({"censor": name, "mode": mode} for name in censors for mode in ("conditional", "complementary")),
    *(
        {"censor": name, "censor_options": {"critic": "mlp"}}
        for name in ("adversarial", "density_ratio", "wasserstein")
    ),
    *({"censor": "mige", "censor_options": {"score_estimator": name}} for name in ("ssge", "tikhonov", "nu_method")),
    {"censor": "pairwise_mmd", "censor_options": {"pairs": "clique", "length_scale": "perplexity"}, "projection": True},
    *({"evolution": name, "evolution_options": {"steps": 2}} for name in evolutions),
    *({"policy": name} for name in policies),
    {"augment": dict.fromkeys(AUGMENTATIONS, 0.5), "band": [4, 30], "checkpoint": "best_accuracy"},
]


@pytest.fixture
def data(request):
    """Under a key of its own, so that no test finds what another has cached."""
    caching.feature_store.clear()
    return replace(DATA, key=request.node.name)


def config(**recipe):
    return Config.parse({"encoder": "waveform", "epochs": 1, "batch_size": 18} | recipe)


def fit_on(device, data, recipe, monkeypatch):
    monkeypatch.setattr("autotransfer.candidates.networks.loop.best_device", lambda: device)
    outcome = run_fit(data, Fit("validate", config(**recipe), FOLD, 0, probed=True, corrupted=True))
    assert outcome.error is None
    return outcome


def test_the_pretend_device_refuses_what_a_gpu_refuses():
    with pretend_device() as traffic:
        there = torch.ones(3).to(DEVICE)
        for mistake in (lambda: there + torch.ones(3), lambda: there.index_select(0, torch.arange(2)), there.numpy):
            with pytest.raises((RuntimeError, TypeError), match="device"):
                mistake()
        assert (there * torch.tensor(2.0)).sum().item() == 6
    assert (traffic.to_device, traffic.waits) == (1, 1)


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: config(**recipe).id)
def test_a_fit_on_another_device_mixes_no_tensors_and_predicts_the_same(data, recipe, monkeypatch):
    expected = fit_on(torch.device("cpu"), data, recipe, monkeypatch)
    with pretend_device() as traffic:
        found = fit_on(DEVICE, data, recipe, monkeypatch)
    assert traffic.to_device
    np.testing.assert_allclose(found.arrays["test"], expected.arrays["test"], atol=1e-3)


@torch.no_grad()
def adapted_logits(data, device):
    """Every adapter's logits for the test subject, from a network that was trained on `device`."""
    trained = train(data, config(encoder="log_power"), FOLD, 0, device)
    z = trained.inputs.latents(torch.from_numpy(trained.rows))
    trained.inputs.network.population = population_of(data, trained.rows, z)
    committee = Committee([trained.inputs.network], covariance=np.eye(data.signal.channels).tolist())
    seen = committee.read(torch.from_numpy(data.X[data.rows_of(FOLD.test)]))
    built = {name: adapters[name](committee) for name in adapters if "classification" in adapters[name].tasks}
    built = {name: one for name, one in built.items() if one.applies()}
    assert {"batch_statistics", "class_confusion", "posterior"} <= set(built)
    return {name: one.logits(one.learn(seen, no_labels(len(seen))), seen) for name, one in built.items()}


def test_a_network_from_another_device_is_adapted_in_the_same_way_by_every_adapter(data):
    expected = adapted_logits(data, torch.device("cpu"))
    with pretend_device():
        found = adapted_logits(data, DEVICE)
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=1e-3)


def traffic_of(data, **recipe):
    with pretend_device() as traffic:
        train(replace(data, key=repr(recipe) + data.key), config(**recipe), FOLD, 0, DEVICE)
    return traffic


@pytest.mark.parametrize("encoder", ["waveform", "eegnet"])
def test_more_steps_copy_no_more_indices_and_wait_no_more(data, encoder):
    few, many = (traffic_of(data, encoder=encoder, batch_size=size, checkpoint="best") for size in (36, 6))
    assert many == few


@pytest.mark.parametrize("censor", list(censors))
def test_a_censor_never_waits_for_the_device(data, censor):
    assert traffic_of(data, censor=censor).waits == traffic_of(data).waits


@pytest.mark.parametrize(("share", "cached"), [("1", True), ("4", True), ("0.25", False), ("0", False)])
def test_the_trials_stay_on_the_device_only_within_the_workers_share(data, share, cached, monkeypatch):
    monkeypatch.setenv(caching.GPU_SHARE, share)
    monkeypatch.setattr(caching, "CACHED_SHARE", 2 * data.X.nbytes / MEMORY)
    with pretend_device():
        assert (train(data, config(), FOLD, 0, DEVICE).inputs.signal_device == DEVICE) == cached


@pytest.mark.parametrize("share", ["a quarter", "-1", "nan"])
def test_a_share_that_is_no_number_is_refused(share, monkeypatch):
    monkeypatch.setenv(caching.GPU_SHARE, share)
    with pytest.raises(InputError, match="share of its GPU"):
        caching.gpu_share()


def test_trials_that_do_not_fit_are_streamed_with_the_same_result():
    data = Dataset.of(simulate(subjects=40, trials=12, channels=3, samples=52))
    recipe = config(encoder_options={"noise": 0, "latent": 4})
    expected = train(data, recipe, FOLD, 0, torch.device("cpu")).curves
    with pretend_device() as traffic:
        traffic.largest_tensor = data.X.nbytes / 20 * 19
        trained = train(data, recipe, FOLD, 0, DEVICE)
        assert trained.inputs.signal_device.type == "cpu"
    assert trained.curves == expected


def test_a_step_that_runs_out_of_memory_frees_the_cache_and_starts_again(data, monkeypatch):
    expected = train(data, config(), FOLD, 0, torch.device("cpu")).curves

    loss = Step.task_loss

    def only_without_the_cache(step, *arguments):
        if step.rows_device == DEVICE:
            raise torch.OutOfMemoryError
        return loss(step, *arguments)

    monkeypatch.setattr(Step, "task_loss", only_without_the_cache)
    with pretend_device():
        assert train(data, config(), FOLD, 0, DEVICE).curves == expected


def test_a_gpu_is_asked_for_deterministic_algorithms_during_a_fit_only(monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":16:8")
    with repeatable(0, DEVICE):
        assert torch.are_deterministic_algorithms_enabled()
    assert not torch.are_deterministic_algorithms_enabled()
