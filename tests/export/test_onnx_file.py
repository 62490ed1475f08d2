"""Every registered encoder, baseline and adapter exports, and the file answers as the model does."""

import copy
import json
import sys
from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch
from scipy.signal import sosfreqz

from autotransfer import CensoredClassifier, InputError, load, simulate
from autotransfer.candidates.estimators.baseline import BaselineConfig
from autotransfer.candidates.estimators.forest import ForestConfig
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.networks.config import Config
from autotransfer.cli import main
from autotransfer.errors import SearchError
from autotransfer.export import onnx_file
from autotransfer.export.onnx_file import exported, to_onnx
from autotransfer.export.runtime import open_session
from autotransfer.features.base import Signal, encoders
from autotransfer.models.adapters.base import adapters
from autotransfer.models.committee import Committee
from autotransfer.models.decoders.baseline import baselines
from autotransfer.models.decoders.network import Network
from autotransfer.models.model import Model
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import studies
from autotransfer.trials.trials import Layout
from tests.searching import search_in_process, write_space

TRIALS = simulate(subjects=5, trials=24, channels=6, samples=64, sfreq=64)
NEW = TRIALS.take(TRIALS.subject == "S05")
DATA, FOLD = Dataset.of(TRIALS), Fold(0, (0, 1, 2), (3,), (4,))
OFFLINE = {"wavelet_resnet": {"pretrained": False, "size": 8}}
SIGNALS = {"emg": Signal(8, 52, 200), "long, limited": Signal(2, 700, 100, (4, 30)), "tiny": Signal(1, 5, 10)}


def run(model, X):
    return open_session(to_onnx(model).SerializeToString()).run(None, {"trials": X})[0]


def model_of(decoders, layout=TRIALS.layout, aligned=False):
    return Model(decoders, np.array(["left", "right"]), layout, [], aligned)


@pytest.fixture(scope="module")
def network():
    return CensoredClassifier("log_power", epochs=5, random_state=0).fit(TRIALS).model_


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """The models of small searches on the demo's studies, with a new person's trials."""
    found = {}
    for name in ("armband", "angles"):
        trials, new = studies()[name]
        folder = tmp_path_factory.mktemp(name)
        space = write_space(
            folder,
            {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": ["time_domain", "covariance"]}}},
        )
        search_in_process(trials.take(trials.subject <= np.unique(trials.subject)[5]), folder / "run", space=space)
        found[name] = load(folder / "run"), new.take(new.subject == new.subject[0])
    return found


@pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)
@pytest.mark.parametrize("name", list(encoders))
def test_every_encoder_exports(name, signal):
    torch.manual_seed(0)
    decoder = Network(Config.parse({"encoder": name, "encoder_options": OFFLINE.get(name)}), signal, 2)
    model = model_of([decoder], Layout(signal.channels, signal.samples, signal.sfreq))
    X = torch.randn(4, signal.channels, signal.samples)
    X[1], X[2, 1:] = 0, 0
    np.testing.assert_allclose(run(model, X.numpy()), model.committee.logits(X).softmax(1), atol=1e-4)


@pytest.mark.parametrize(
    "recipe",
    [
        *(BaselineConfig(encoder=name) for name in baselines),
        ForestConfig(trees=10),
        *(HeadConfig(encoder=name, part=(0, 0.5)) for name in ("xdawn", "flicker", "kernels")),
    ],
    ids=lambda recipe: recipe.encoder,
)
def test_every_baseline_the_trees_and_heads_export(recipe):
    model = model_of([recipe.fitted(DATA, FOLD, 0, None)])
    np.testing.assert_allclose(run(model, NEW.X), model.predict_proba(NEW), atol=1e-3)


@pytest.mark.parametrize("name", list(adapters))
def test_every_adapter_exports_as_it_has_learnt(name, network, searched):
    exported_any = False
    for model, new in [(network, NEW), *searched.values()]:
        adapter = adapters[name](model.committee)
        if model.task.name in adapter.tasks and adapter.applies():
            model = copy.copy(model)
            model.guidance = replace(model.guidance, blends={way: {name: 1.0} for way in adapter.ways})
            personal = model.adapt(new) if "unlabelled" in adapter.ways else model.calibrate(new)
            assert name in personal._person.states
            wanted = personal.classify(new)
            np.testing.assert_allclose(run(personal, new.X), wanted, atol=1e-3 * np.abs(wanted).max())
            exported_any = True
    assert exported_any


def test_a_model_that_found_a_turned_band_online_exports_with_that_turn(searched):
    model, new = searched["armband"]
    online = model.online()
    online.predict(new)
    np.testing.assert_allclose(run(online, new.X), online.classify(new, learn=False), atol=1e-3)
    assert np.abs(run(model, new.X) - run(online, new.X)).max() > 0.5


@pytest.mark.parametrize("count", [0, 1, 7])
def test_any_number_of_trials_a_call(network, count):
    found = run(network, NEW.X[:count])
    assert found.shape == (count, 2)
    np.testing.assert_allclose(found, network.predict_proba(NEW.X[:7])[:count], atol=1e-4)


def test_an_aligned_model_whitens_each_call_without_its_wild_trials(network):
    model, X = model_of(network.networks, aligned=True), 1e-5 * (NEW.X - NEW.X.mean(1, keepdims=True))
    X[3] *= 5000
    np.testing.assert_allclose(run(model, X), model.predict_proba(X), atol=1e-3)
    assert exported(model).differences.max() < 1e-3


def test_the_file_has_standard_operators_and_says_how_to_prepare_trials(network):
    recipe = {"window": [-0.25, 0.75], "band": [4, 20], "notch": [10], "baseline": [-0.25, 0], "reference": ["average"]}
    proto = to_onnx(model_of(network.networks, replace(network.layout, recipe=recipe, amplitude=1e-5)))
    onnx.checker.check_model(proto, full_check=True)
    assert [opset.domain for opset in proto.opset_import] == [""]
    about = {entry.key: json.loads(entry.value) for entry in proto.metadata_props}
    assert (about["classes"], about["channels"], about["sfreq"]) == (["left", "right"], list(TRIALS.ch_names), 64)
    assert (about["unit"], about["window"], about["baseline"]) == ("V", [-0.25, 0.75], [0, 17])
    gains = np.abs(sosfreqz(about["filter"], [0, 4, 10, 14, 20], fs=64)[1]) ** 2
    np.testing.assert_allclose(gains, [0, 0.5, 0, 1, 0.5], atol=0.01)


def test_values_come_with_their_intervals(searched):
    model, new = searched["angles"]
    session = open_session(exported(model, new).content)
    [values] = session.run(["values"], {"trials": new.X})
    [curve] = json.loads(session.get_modelmeta().custom_metadata_map["intervals"])
    high = values[:, 0] + np.interp(values[:, 0], curve["at"], curve["reach"])
    np.testing.assert_allclose(high, model.interval(model.predict(new))[1], atol=0.01)


def test_a_member_that_cannot_be_exported_is_named(network):
    own = Network(Config.parse({"encoder": "band_power"}), network.networks[0].signal, 2)
    own.classifier.register_forward_hook(lambda *given: torch.from_numpy(given[2].numpy()))
    with pytest.raises(InputError, match=r"'band_power' cannot be exported.*outside torch.*Search again without it"):
        to_onnx(model_of([*network.networks, own]))
    to_onnx(model_of(Committee([*network.networks, own], [1, 0])))


@pytest.mark.parametrize("sharpness", [1, 8])
def test_a_file_that_differs_is_refused_even_where_the_probabilities_are_all_sure(network, monkeypatch, sharpness):
    right, wrong = (model_of(Committee(network.networks, [sharpness * factor])) for factor in (1, 1.1))
    monkeypatch.setattr(onnx_file, "to_onnx", lambda _: to_onnx(wrong))
    with pytest.raises(SearchError, match="differs from the model"):
        exported(right)


def test_the_command_writes_one_file_or_none(network, tmp_path, monkeypatch, capsys):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["autotransfer", "export", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    network.save("model")
    np.savez("new.npz", X=NEW.X)
    code, said = command("model", "--out", "out/a.onnx", "--check", "new.npz")
    assert code == 0 and "On 24 trials" in said and "left, right" in said
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.onnx"]
    for flags, words in (
        ("model --out new.npz", "ends in .onnx"),
        ("nowhere --out b.onnx", "nowhere"),
        ("model --out new.npz/b.onnx", "could not be written"),
    ):
        code, said = command(*flags.split())
        assert code == 2 and words in said
    assert not (tmp_path / "b.onnx").exists()
