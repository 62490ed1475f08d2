"""A model as one ONNX file, checked against the model itself."""

import json
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import onnx
import torch
from torch import Tensor

from autotransfer.errors import InputError, SearchError
from autotransfer.export.alignment import aligned
from autotransfer.export.graph import Graph, as_model, declared
from autotransfer.export.metadata import metadata
from autotransfer.export.probes import probe_trials
from autotransfer.export.runtime import open_session
from autotransfer.export.tracing import UntraceableError, traced_graph
from autotransfer.models.committee import Committee
from autotransfer.models.model import Model
from autotransfer.trials.tasks import rows_by_name
from autotransfer.trials.trials import Trials
from autotransfer.wording import counted

INPUT = "trials"
PROBES = 40
# For probabilities. For values it is a share of their size.
TOLERANCE = 1e-3
# Rounding may tip a trial over a tree's threshold. So this share of trials may differ by more, up to the second figure.
TIPPED_SHARE, TIPPED_TOLERANCE = 0.05, 0.05
WAY_OUT = "Search again without it, or serve this model from Python with autotransfer.load."


class Exported(NamedTuple):
    content: bytes
    output: str
    differences: np.ndarray
    """How far the file was from the model on each trial that was checked."""


def exported(model: Model, trials: Trials | None = None) -> Exported:
    """The file's content, once it has agreed with the model on made-up trials, and on `trials` if there are any."""
    proto = to_onnx(model)
    onnx.checker.check_model(proto)
    content = proto.SerializeToString()
    session = open_session(content)
    ours, theirs = _answers(session, model, Trials(probe_trials(model.layout, PROBES)))
    if model.task.has_classes:
        # Made-up trials may all get probabilities of 0 and 1, which would hide a difference in the scores.
        logs = model.task.scores(ours), model.task.scores(theirs)
        _checked(np.abs(logs[0] - logs[1]) / (50 + 5 * np.abs(logs[1])))
    if trials is not None:
        ours, theirs = _answers(session, model, trials)
    size = 1 if model.task.has_classes else np.abs(theirs).max(axis=0) + np.finfo(np.float32).tiny
    return Exported(content, proto.graph.output[0].name, _checked(np.abs(ours - theirs) / size))


def to_onnx(model: Model) -> onnx.ModelProto:
    """The graph of one trial, scanned over any number of them."""
    layout, graph, has_classes = model.layout, Graph(), model.task.has_classes

    def answers(x: Tensor) -> Tensor:
        scores = model.scores(x).float()
        return scores.softmax(-1) if has_classes else scores

    example = torch.from_numpy(probe_trials(layout, 1))
    try:
        body = traced_graph(answers, example, "trial/")
    except UntraceableError as error:
        raise InputError(f"{_culprit(model, example)} cannot be exported, because it {error}. {WAY_OUT}") from None
    # A scan needs at least one trial, so none are padded to one and cut off again.
    count, axis = graph.node("Shape", INPUT, end=1), graph.integers([1])
    lacking = graph.node("Max", graph.node("Sub", axis, count), graph.integers([0]))
    x = graph.node("Pad", INPUT, graph.node("Mul", lacking, graph.integers([0, 0, 0, 1, 0, 0])))
    x = graph.node("Unsqueeze", aligned(graph, x, layout) if model.aligned else x, axis)
    scanned = graph.node("Squeeze", graph.node("Scan", x, body=body, num_scan_inputs=1), axis)
    output = declared("probabilities" if has_classes else "values", ["count", model.task.width])
    inputs = [declared(INPUT, ["count", layout.channels, layout.samples])]
    proto = as_model(graph.finished(inputs, [(graph.node("Slice", scanned, graph.integers([0]), count), output)]))
    proto.producer_version = version("autotransfer")
    onnx.helper.set_model_props(proto, {key: json.dumps(value) for key, value in metadata(model).items()})
    return proto


def _culprit(model: Model, example: Tensor) -> str:
    """The first member that cannot be traced alone."""
    voters = model.committee.voters
    for index in sorted(range(len(model.networks)), key=lambda index: index not in voters):
        decoder = model.networks[index]
        try:
            traced_graph(Committee([decoder]).logits, example, "")
        except UntraceableError:
            return f"The member '{decoder.recipe.get('name') or decoder.config.encoder}'"
    return "The adapter of this personal model"


def _answers(session: Any, model: Model, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """The file's and the model's, a person at a time."""
    ours, theirs = [], []
    for rows in rows_by_name(np.zeros(len(trials)) if trials.subject is None else trials.subject).values():
        X = np.asarray(trials.X[rows], np.float32)
        ours.append(session.run(None, {INPUT: X})[0])
        theirs.append(model.classify(model.prepare(Trials(X)), learn=False))
    return np.concatenate(ours), np.concatenate(theirs)


def _checked(by_output: np.ndarray) -> np.ndarray:
    """Each trial's largest difference, unless they are too large."""
    differences = by_output.max(axis=1)
    differing = int((~(differences <= TOLERANCE)).sum())
    if differing > TIPPED_SHARE * len(differences) or not differences.max() <= TIPPED_TOLERANCE:
        raise SearchError(
            f"The ONNX file differs from the model on {differing} of {counted(len(differences), 'trial')}, by up to "
            f"{differences.max():.2g}, so it was not written. Serve this model from Python with autotransfer.load."
        )
    return differences
