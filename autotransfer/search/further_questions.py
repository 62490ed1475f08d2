"""Add to a finished search what takes too long to be part of every one."""

from typing import Any

from autotransfer.analysis.learning_curves import learning_curves
from autotransfer.analysis.permutations.significance import permutation_test
from autotransfer.analysis.summary import summarise
from autotransfer.errors import InputError
from autotransfer.execution.local import as_a_worker
from autotransfer.features.store import feature_store
from autotransfer.files import write_json
from autotransfer.progress import Track
from autotransfer.search.stored_data import heads_of, searched_data
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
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
