"""Write what follows from a search's ledger: the model, the score table, the summary and the report."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from autotransfer.analysis.study import Study, ask_all
from autotransfer.analysis.summary import summarise, write_tables
from autotransfer.csv_output import write_csv
from autotransfer.errors import SearchError
from autotransfer.files import write_json
from autotransfer.search.budget import Budget
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results

WriteReport = Callable[[Results, RunFolder], object]


def write_outputs(study: Study, folder: RunFolder, write_report: WriteReport, budget: Budget | None) -> dict[str, Any]:
    """Returns the summary. Without a `budget` the search finished earlier, and its files are only written again."""
    results = study.results
    if results.selected is None:
        causes = Counter(record.error for record in results.records if record.error).most_common(1)
        cause = causes[0][0] if causes else ""
        raise SearchError(f"No config succeeded on every fold, so there is nothing to select. {cause}")
    ask_all(study, anew=budget is not None)
    model = study.model
    model.save(folder.path / "model")
    write_csv(results.scores, folder.path / "scores.csv")
    ending: dict[str, Any] = {}
    if budget:
        # It was measured on the model that this one replaces.
        (folder.path / "robustness.json").unlink(missing_ok=True)
        ending = {"state": "finished", "wall_seconds": budget.spent}
        if held := study.held:
            assert held.y is not None and held.subject is not None
            task, answers = model.task, model.classify(model.prepare(held))
            target = task.encode(held.y)
            ending["holdout"] = task.by_subject(target, answers, held.subject, study.data.target)
        results.search = replace(results.search, **ending)
    summary = summarise(results)
    write_json(folder.path / "summary.json", summary)
    write_tables(results, summary, folder.path)
    write_report(results, folder)
    if ending:
        results.ledger.update(**ending)
    return summary
