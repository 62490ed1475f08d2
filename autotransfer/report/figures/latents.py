"""What censoring did to the latent."""

from collections.abc import Mapping, Sequence

import numpy as np

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report.figures import base
from autotransfer.report.figures.base import Figure
from autotransfer.store.results import Results


def probe(compared: Comparisons, networks: Sequence[str], colours: Mapping[str, str], measure: str) -> Figure:
    results = compared.results

    def metric(config: str, name: str) -> float:
        return float(np.mean([record.metrics[name] for record in results.complete[config]]))

    at = {config: (metric(config, "probe"), compared.test.loc[config].mean()) for config in networks}
    data = [
        base.line([at[config][0], at[twin][0]], [at[config][1], at[twin][1]], base.PALE, width=0.7)
        for config, twin in compared.twins.items()
        if config in at and twin in at
    ]
    for method in sorted({results.method(config) for config in at}):
        configs = [config for config in at if results.method(config) == method]
        hover = [f"{config}: probe {at[config][0]:.3f}, score {at[config][1]:.3f}" for config in configs]
        marker = base.method_marker(method, colours, 10)
        x, y = zip(*(at[config] for config in configs), strict=True)
        data.append(base.points(x, y, hover, marker, base.method_label(method)))
    layout = {
        "xaxis": base.axis("probe's accuracy at naming the subject", range=[-0.02, 1.02]),
        "yaxis": base.axis(f"mean test {measure}"),
        "shapes": [base.rule("x", metric(networks[0], "probe_chance"), "probe at chance")],
        "height": 340,
    }
    return Figure("Subject probe against accuracy", data, layout)


def planes(results: Results, configs: Sequence[str]) -> list[Figure]:
    """Each config's latent on the first fold, coloured by subject and then by class."""
    data, seed = results.search.data, results.search.settings.seed
    arrays = {config: results.ledger.arrays(("validate", config, 0, seed)) for config in configs}
    return [
        _plane(f"Latent by {noun}: {base.method_label(results.method(config))}", drawn["latent"], drawn[key], names)
        for noun, key, names in (
            ("subject", "latent_subject", data.subjects),
            ("class", "latent_label", data.classes),
        )
        for config, drawn in arrays.items()
        if key in drawn and (noun == "subject" or results.task.has_classes)
    ]


def _plane(title: str, latent: np.ndarray, group: np.ndarray, names: Sequence[object]) -> Figure:
    """Nobody tells more colours apart than there are symbols, so further groups are pale."""
    data, shown = [], np.unique(group)[: len(base.SYMBOLS)]

    def add(rows: np.ndarray, name: str, **marker: object) -> None:
        x, y = latent[rows].T
        data.append(base.points(x, y, [str(names[index]) for index in group[rows]], marker, name))

    if (rest := ~np.isin(group, shown)).any():
        add(rest, f"{len(np.unique(group[rest]))} more", color=base.PALE, size=4)
    for index, colour, symbol in zip(shown, base.COLOURS, base.SYMBOLS, strict=False):
        add(group == index, str(names[index]), color=colour, symbol=symbol, size=6, opacity=0.8)
    layout = {"xaxis": base.axis("first principal component"), "yaxis": base.axis("second principal component")}
    return Figure(title, data, layout | {"height": 320})
