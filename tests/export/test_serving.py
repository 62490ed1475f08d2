import copy

import numpy as np
import pytest
import torch

from autotransfer import CensoredClassifier, simulate
from autotransfer.export import serving
from autotransfer.export.serving import Served, decision_ms

TRIALS = simulate(subjects=3, trials=20)
X = torch.from_numpy(TRIALS.X[:2])


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr(serving, "MARGIN", np.inf)
    return CensoredClassifier("covariance", epochs=2).fit(TRIALS).model_


def test_single_trials_go_through_onnx_runtime_and_agree(model, monkeypatch):
    served, wanted = Served(model.committee, model.layout, personal=True), model.committee.read(X)
    torch.testing.assert_close(served.read(X).coordinates, wanted.coordinates)
    torch.testing.assert_close(copy.deepcopy(served).logits(X[:1]), wanted.logits[:1])
    monkeypatch.setattr(model.networks[0], "encode_fixed", None)
    torch.testing.assert_close(served.logits(X[:1]), wanted.logits[:1], atol=1e-3, rtol=0)
    torch.testing.assert_close(served.read(X[1:]).coordinates, wanted.coordinates[1:], atol=1e-3, rtol=0)


@pytest.mark.parametrize("fault", ["untraceable", "differs"])
def test_torch_serves_what_onnx_runtime_cannot(model, monkeypatch, fault):
    if fault == "differs":
        monkeypatch.setattr(serving, "_compiled", lambda function, _: lambda x: [function(x)[0] + 0.1])
    else:
        model.networks[0].classifier.register_forward_hook(lambda *given: torch.from_numpy(given[2].numpy()))
    assert Served(model.committee, model.layout, personal=False).logits(X[:1]).equal(model.committee.logits(X[:1]))
    assert 0 < decision_ms(model.committee, model.layout) < np.inf
