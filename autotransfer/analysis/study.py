"""A candidate as a model: the one that is saved, and the one that each fold tested."""

from collections.abc import Mapping
from typing import Any

import safetensors.torch

from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.solve import solved_head
from autotransfer.execution.local import in_threads
from autotransfer.models.committee import Committee
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.files import restore_decoder
from autotransfer.models.model import Model
from autotransfer.search.plan import MAX_NETWORKS, is_exact
from autotransfer.store.results import Results
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.trials import Layout

STACKED_NETWORKS = 3


def final_model(results: Results, selected: str, data: Dataset, layout: Layout, threads: int = 1) -> Model:
    """Exact heads are solved on every subject. Networks are those of the folds, equally many of each member."""
    content, members, settings = results.configs[selected], results.members(selected), results.search.settings
    weights = dict(zip(members, content.get("weights", [1.0] * len(members)), strict=True))
    adapted = dict(zip(members, content.get("adapted_weights", weights.values()), strict=True))
    members = [member for member in members if weights[member] or adapted[member]]
    folds = min(settings["folds"], MAX_NETWORKS)
    each = min(folds, STACKED_NETWORKS if "weights" in content else MAX_NETWORKS // len(members))
    everyone = Fold(0, tuple(range(len(data.subjects))))

    heads = [member for member in members if is_exact(results.configs[member])]
    solved = in_threads(lambda member: _head(results, member, data, everyone), heads, threads)
    decoders = {member: [head] for member, head in zip(heads, solved, strict=True)}
    for position, member in enumerate(name for name in members if name not in heads):
        turns = range(position * each, (position + 1) * each)
        decoders[member] = [_network(results, member, data, turn % folds) for turn in turns]

    def shared_out(by_member: Mapping[str, float]) -> list[float] | None:
        shares = [by_member[member] / len(own) for member, own in decoders.items() for _ in own]
        return shares if "weights" in content else None

    flat = [decoder for own in decoders.values() for decoder in own]
    shares = data.class_shares(everyone.train)
    committee = Committee(flat, shared_out(weights), shared_out(adapted), layout.covariance, shares)
    return Model(committee, data.classes, layout, results.search.data["subjects"], settings["align"])


def fold_model(results: Results, config: str, fold: Fold, data: Dataset, layout: Layout) -> Model | None:
    """The model that gave the fold's test scores with the first seed, or None if its networks were not kept."""
    content: dict[str, Any] = results.configs[config]
    stacked = content["folds"][fold.index] if "weights" in content else None
    members = list(stacked["test"] | stacked["adapted"]) if stacked else results.members(config)
    decoders = []
    for member in members:
        if is_exact(results.configs[member]):
            decoders.append(_head(results, member, data, fold))
        elif results.ledger.has_weights(("validate", member, fold.index, results.search.settings["seed"])):
            decoders.append(_network(results, member, data, fold.index))
        else:
            return None
    weights, adapted = (
        [stacked[use].get(member, 0.0) for member in members] if stacked else None for use in ("test", "adapted")
    )
    known = (*fold.train, *fold.validation)
    subjects = [str(data.subjects[index]) for index in known]
    committee = Committee(decoders, weights, adapted, layout.covariance, data.class_shares(known))
    return Model(committee, data.classes, layout, subjects, results.search.settings["align"])


def _head(results: Results, config: str, data: Dataset, fold: Fold) -> Decoder:
    return solved_head(data, HeadConfig.parse(results.configs[config], config), fold, results.search.settings["seed"])


def _network(results: Results, config: str, data: Dataset, fold: int) -> Decoder:
    weights = results.ledger.weights(("validate", config, fold, results.search.settings["seed"]))
    return restore_decoder(results.configs[config], data.signal, len(data.classes), safetensors.torch.load(weights))
