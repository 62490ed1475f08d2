"""Write what follows from a search's ledger: the model, the score table, the summary and the report."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from autotransfer.analysis.adaptation.new_people import guidance_for
from autotransfer.analysis.explanation.question import store_explanation
from autotransfer.analysis.study import final_model
from autotransfer.analysis.summary import summarise
from autotransfer.csv_output import write_csv
from autotransfer.errors import SearchError
from autotransfer.files import write_json
from autotransfer.search.budget import Budget
from autotransfer.search.preparation import Prepared
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.trials.tasks import by_subject

WriteReport = Callable[[Results, RunFolder], object]


def write_outputs(
    results: Results,
    folder: RunFolder,
    prepared: Prepared,
    write_report: WriteReport,
    budget: Budget | None,
    threads: int,
) -> dict[str, Any]:
    """Returns the summary. Without a `budget` the search finished earlier, and its files are only written again."""
    if results.selected is None:
        causes = Counter(record.error for record in results.records if record.error).most_common(1)
        cause = causes[0][0] if causes else ""
        raise SearchError(f"No config succeeded on every fold, so there is nothing to select. {cause}")
    model = final_model(results, results.selected, prepared.data, prepared.layout, threads)
    model.guidance = guidance_for(model, results, results.selected, prepared, threads, anew=budget is not None)
    model.save(folder.path / "model")
    store_explanation(results, results.selected, prepared, anew=budget is not None)
    write_csv(results.scores, folder.path / "scores.csv")
    ending: dict[str, Any] = {}
    if budget:
        # It was measured on the model that this one replaces.
        (folder.path / "robustness.json").unlink(missing_ok=True)
        ending = {"state": "finished", "wall_seconds": budget.spent}
        if held := prepared.held:
            assert held.y is not None and held.subject is not None
            predicted = model.classes_[model.classify(model.prepare(held)).argmax(axis=1)]
            ending["holdout"] = by_subject(held.y, predicted, held.subject)
        results.search = replace(results.search, **ending)
    summary = summarise(results)
    write_json(folder.path / "summary.json", summary)
    write_report(results, folder)
    if ending:
        results.ledger.update(**ending)
    return summary
