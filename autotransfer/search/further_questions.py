"""Read a finished search's trials again, and add what takes too long to be part of every search."""

from dataclasses import replace
from typing import Any

from autotransfer.analysis.learning_curves import learning_curves
from autotransfer.analysis.permutations.significance import permutation_test
from autotransfer.analysis.summary import summarise
from autotransfer.candidates.heads.config import HeadConfig, exact_heads
from autotransfer.errors import InputError
from autotransfer.execution.local import as_a_worker
from autotransfer.features.store import feature_store
from autotransfer.files import write_json
from autotransfer.progress import Track
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.search.identity import stored_space
from autotransfer.search.plan import Plan
from autotransfer.search.preparation import seen_by_fits
from autotransfer.spaces.space import Baselines, Space, load_space
from autotransfer.store.folder import RunFolder
from autotransfer.store.records import Search
from autotransfer.store.results import Results
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.trials import Trials


def check_finished(results: Results, folder: RunFolder) -> None:
    if results.search.state != "finished":
        raise InputError(
            f"The search in {folder.path} has not finished. Let it finish before --permutations or --learning-curves."
        )


def answer_further(
    folder: RunFolder, trials: Trials, permutations: int | None, curves: bool, track: Track
) -> dict[str, Any]:
    """Measure what is asked for, put it into the ledger and summary.json, and return the summary."""
    with folder.ledger() as ledger, folder.claim(None), as_a_worker():
        results = Results(ledger)
        check_finished(results, folder)
        selected, data = results.selected, searched_data(results.search, trials)
        assert selected is not None
        heads = heads_of(results.search, data)
        try:
            if permutations:
                ledger.put_finding(
                    "permutation_test", selected, permutation_test(results, data, heads, permutations, track)
                )
            if curves:
                ledger.put_finding("learning_curves", selected, learning_curves(results, selected, data, heads, track))
        finally:
            feature_store.clear()
        summary = summarise(results)
        write_json(folder.path / "summary.json", summary)
    return summary


def searched_data(search: Search, trials: Trials) -> Dataset:
    """The trials as the search's fits saw them. Raises `InputError` if they are not the ones that it used."""
    everyone = check_for_training(trials)
    digests = search.data.fingerprints
    if changed := [part for part, digest in everyone.fingerprints().items() if digests.get(part) != digest]:
        raise InputError(
            f"The trials of {trials.source} differ in their {' and '.join(changed)} from those of the search, which "
            f"used {search.data.source}. Name those with --data."
        )
    data = seen_by_fits(everyone, search.settings)[2]
    return replace(data, signal=replace(data.signal, band=search.data.band))


def heads_of(search: Search, data: Dataset) -> list[HeadConfig]:
    """The exact heads of the search's space or, if it has none, those of `instant` with its band and normalisation."""
    space = stored_space(search)
    heads = Space(fixed=space.fixed, heads=space.heads or load_space("instant").heads, baselines=Baselines(use="none"))
    plan = Plan(heads, data, search.settings.seed, search.data.folds, "The stored space")
    return exact_heads(plan.heads)
