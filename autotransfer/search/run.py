"""A whole search: begin or resume it, run the fits that are missing, and write what follows from the ledger."""

import errno
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import yaml

from autotransfer.data.csv_output import write_csv
from autotransfer.data.trials import Trials
from autotransfer.errors import InputError, SearchError
from autotransfer.execution.cluster import Cluster
from autotransfer.execution.dispatch import Dispatcher
from autotransfer.files import write_atomically, write_json
from autotransfer.findings.results import Results
from autotransfer.findings.scoring import Scorer
from autotransfer.findings.summary import summarise
from autotransfer.progress import Observer
from autotransfer.request import Request
from autotransfer.search.budget import Budget
from autotransfer.search.driver import Driver
from autotransfer.search.final_model import final_model
from autotransfer.search.identity import check_same, has_larger_budget
from autotransfer.search.preparation import Prepared, prepare
from autotransfer.store.folder import RunFolder
from autotransfer.store.ledger import Ledger
from autotransfer.tracking.mirrors import mirrored
from autotransfer.training.metrics import by_subject

WriteReport = Callable[[Results, RunFolder], object]


def run_search(
    trials: Trials,
    request: Request,
    observer: Observer,
    write_report: WriteReport,
    started: float | None = None,
    cluster: Cluster | None = None,
) -> dict[str, Any]:
    """Returns the summary.

    `started` is when the user's wait began, on the monotonic clock. `cluster` is one that was given a head start.
    """
    cluster = cluster or Cluster(request.services)
    started = started or time.monotonic()
    prepared = prepare(trials, request)
    for warning in prepared.search.data["warnings"]:
        observer.warn(warning)
    folder = RunFolder(request.out)
    try:
        with folder.claim(request.services.storage):
            ledger, finished = _open(folder, prepared, request)
            with closing(ledger.database), mirrored(folder, request.services, observer):
                if finished:
                    observer.say(f"The search in {folder.path} has finished. A larger --trials or --time extends it.")
                    return _write_outputs(Results(ledger), folder, prepared, write_report, None)
                return _search(ledger, folder, prepared, request, observer, write_report, started, cluster)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise SearchError(
            f"The disk is full ({error.strerror}). Free some space and run the same command again: "
            f"the search in {folder.path} resumes."
        ) from None


def _open(folder: RunFolder, prepared: Prepared, request: Request) -> tuple[Ledger, bool]:
    """The ledger, and whether its search has nothing left to do."""
    storage, wanted = request.services.storage, prepared.search
    ledger = folder.ledger(storage)
    stored = ledger.search()
    if stored and stored.state == "failed" and not ledger.counts()["done"]:
        # It holds nothing to lose, and the user is back with the cause mended.
        ledger.database.close()
        folder.start_anew(storage)
        ledger, stored = folder.ledger(storage), None
    if stored is None:
        if (folder.path / "summary.json").exists():
            raise InputError(
                f"{folder.path} holds results that the ledger {ledger.database.name} knows nothing of. "
                "Restore the ledger, or choose another --out."
            )
        ledger.begin(replace(wanted, id=ledger.id))
    else:
        check_same(stored, wanted, folder.path)
        if stored.state == "finished" and not has_larger_budget(wanted, stored):
            return ledger, True
        ledger.update(settings=wanted.settings, state="running", error=None, holdout=None)
    write_atomically(folder.path / "space.yaml", yaml.safe_dump(wanted.settings["space"], sort_keys=False).encode())
    return ledger, False


def _search(
    ledger: Ledger,
    folder: RunFolder,
    prepared: Prepared,
    request: Request,
    observer: Observer,
    write_report: WriteReport,
    started: float,
    cluster: Cluster,
) -> dict[str, Any]:
    stored = ledger.search()
    assert stored is not None
    budget = Budget(request.time, stored.wall_seconds, started)
    observer.say(_announcement(prepared, sum(ledger.counts().values())))
    try:
        driver = Driver(prepared.plan, ledger, Scorer(stored), budget, observer)
        if not driver.exhausted:
            _run_on_ray(driver, prepared, cluster, ledger, observer)
        return _write_outputs(Results(ledger), folder, prepared, write_report, budget)
    except BaseException as error:
        ended = {"state": "failed", "error": str(error)} if isinstance(error, Exception) else {"state": "interrupted"}
        with suppress(SearchError):
            ledger.update(patience=0, wall_seconds=budget.spent, **ended)
        raise


def _run_on_ray(driver: Driver, prepared: Prepared, cluster: Cluster, ledger: Ledger, observer: Observer) -> None:
    with cluster:
        Dispatcher(cluster, driver, observer, lambda count: ledger.update(workers=count)).run(prepared.data)


def _announcement(prepared: Prepared, recorded: int) -> str:
    fits, data = prepared.plan.fits, prepared.data
    return (
        f"{len(data.X):,} trials of {len(data.subjects)} subjects, {len(data.classes)} classes, "
        f"{len(prepared.plan.folds)} folds. Planned: about {sum(fits.values()):,} fits "
        f"({', '.join(f'{stage} {count:,}' for stage, count in fits.items())})."
    ) + f" Resuming: {recorded:,} are in the ledger." * bool(recorded)


def _write_outputs(
    results: Results, folder: RunFolder, prepared: Prepared, write_report: WriteReport, budget: Budget | None
) -> dict[str, Any]:
    """Without a `budget` the search finished earlier, and its files are only written again."""
    if results.selected is None:
        cause = Counter(record.error for record in results.records if record.error).most_common(1)[0][0]
        raise SearchError(f"No config succeeded on every fold, so there is nothing to select. {cause}")
    model = final_model(results, results.selected, prepared.data, prepared.layout)
    model.save(folder.path / "model")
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
