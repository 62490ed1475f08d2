"""The saved model: the selected candidate's fold networks, out of the ledger."""

import safetensors.torch

from autotransfer.data.trials import Layout
from autotransfer.findings.results import Results
from autotransfer.models.files import restore_network
from autotransfer.models.model import Model
from autotransfer.search.stages import MAX_NETWORKS
from autotransfer.training.config import Config
from autotransfer.training.dataset import Dataset


def final_model(results: Results, selected: str, data: Dataset, layout: Layout) -> Model:
    """An ensemble's members get equally many networks each, from different folds where there are enough."""
    members, settings = results.members(selected), results.search.settings
    folds = min(settings["folds"], MAX_NETWORKS)
    each = min(folds, MAX_NETWORKS // len(members))
    networks = []
    for position, member in enumerate(members):
        config = Config.parse(results.configs[member], member)
        for turn in range(position * each, (position + 1) * each):
            weights = results.ledger.weights(("validate", member, turn % folds, settings["seed"]))
            networks.append(restore_network(config, data.signal, len(data.classes), safetensors.torch.load(weights)))
    return Model(networks, data.classes, layout, results.search.data["subjects"], settings["align"])
