"""A whole search: begin or resume it, run the fits that are missing, and write what follows from the ledger."""

import errno
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import yaml

from autotransfer.analysis.study import Study
from autotransfer.errors import InputError, SearchError
from autotransfer.execution import local
from autotransfer.execution.cluster import Cluster
from autotransfer.execution.dispatch import run_fits
from autotransfer.execution.shard_workers import near_the_data
from autotransfer.features.store import feature_store
from autotransfer.files import write_atomically
from autotransfer.progress import Observer
from autotransfer.request import Request
from autotransfer.search import resumption
from autotransfer.search.budget import Budget
from autotransfer.search.driver import Driver
from autotransfer.search.identity import check_same, has_larger_budget, has_more_time
from autotransfer.search.latency import time_candidates
from autotransfer.search.outputs import WriteReport, write_outputs
from autotransfer.search.preparation import Prepared, prepare
from autotransfer.store.folder import RunFolder
from autotransfer.store.ledger import Ledger
from autotransfer.store.results import Results
from autotransfer.tracking.mirrors import mirrored
from autotransfer.trials.chunks import keep_freed_memory, return_large_blocks
from autotransfer.trials.memory import memory_limited
from autotransfer.trials.trials import Trials
from autotransfer.wording import counted

LARGE_BYTES = 2**28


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
    started = started or time.monotonic()
    folder = RunFolder(request.out)
    prepared = prepare(trials, request, folder.search(request.services.storage))
    for warning in prepared.search.data.warnings:
        observer.warn(warning)
    if prepared.data.X.nbytes > LARGE_BYTES:
        return_large_blocks()
    else:
        keep_freed_memory()
    cluster = cluster or Cluster(request.services)
    try:
        with folder.claim(request.services.storage), memory_limited(request.memory):
            feature_store.folder = folder.path
            run = _Run(folder, request, prepared, observer, write_report)
            ledger, finished = run.open()
            with (
                ledger,
                mirrored(folder, request.services, observer),
                local.as_a_worker(),
                near_the_data(prepared.data, cluster),
            ):
                if finished:
                    observer.say(f"The search in {folder.path} has finished. A larger --trials or --time extends it.")
                    return write_outputs(run.study(ledger), folder, write_report, None)
                return run.search(ledger, started, cluster)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise SearchError(
            f"The disk is full ({error.strerror}). Free some space and run the same command again: "
            f"the search in {folder.path} resumes."
        ) from None
    finally:
        feature_store.clear()
        feature_store.folder = None


@dataclass
class _Run:
    folder: RunFolder
    request: Request
    prepared: Prepared
    observer: Observer
    write_report: WriteReport

    def open(self) -> tuple[Ledger, bool]:
        """The ledger, and whether its search has nothing left to do."""
        folder, storage = self.folder, self.request.services.storage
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
            self.prepared.plan.check_suits()
            ledger.begin(replace(self.prepared.search, id=ledger.id), self.prepared.table)
        elif not self._resume(ledger):
            return ledger, True
        space = self.prepared.search.settings.space
        write_atomically(folder.path / "space.yaml", yaml.safe_dump(space, sort_keys=False).encode())
        return ledger, False

    def _resume(self, ledger: Ledger) -> bool:
        """Make the stored search ready to go on. False if it has nothing left to do."""
        stored = ledger.search()
        assert stored is not None
        wanted = self.prepared.search
        check_same(stored, wanted, self.folder.path)
        ledger.replace_table(self.prepared.table)
        again = resumption.to_run_again(ledger, has_more_time(wanted, stored))
        if stored.state == "finished" and not again and not has_larger_budget(wanted, stored):
            return False
        ledger.update(settings=wanted.settings, state="running", error=None, holdout=None)
        if again:
            self.observer.say(f"Running {len(again):,} fits again that were cut short or failed for a passing cause.")
            ledger.forget(again)
        lasting = [*resumption.changed_versions(stored, wanted.versions), *resumption.separate_old_recipes(ledger)]
        for warning in lasting:
            self.observer.warn(warning)
        if lasting:
            warnings = list(dict.fromkeys([*stored.data.warnings, *lasting]))
            ledger.update(data=replace(stored.data, warnings=warnings))
        return True

    def search(self, ledger: Ledger, started: float, cluster: Cluster) -> dict[str, Any]:
        stored = ledger.search()
        assert stored is not None
        budget = Budget(self.request.time, stored.wall_seconds, started)
        self.observer.say(_announcement(self.prepared, sum(ledger.counts().values())))
        try:
            driver = Driver(self.prepared.plan, ledger, budget, self.observer, lambda: self._save_so_far(ledger))
            if not driver.exhausted:
                run_fits(driver, self.prepared.data, cluster, self.observer, lambda count: ledger.update(workers=count))
            time_candidates(fitted := self.study(ledger))
            ledger.drop_weights(keep=fitted.results.complete)
            return write_outputs(self.study(ledger), self.folder, self.write_report, budget)
        except BaseException as error:
            failed = isinstance(error, Exception)
            ended = {"state": "failed", "error": str(error)} if failed else {"state": "interrupted"}
            with suppress(SearchError):
                ledger.update(patience=0, wall_seconds=budget.spent, **ended)
            raise

    def study(self, ledger: Ledger) -> Study:
        """The search as it stands."""
        prepared, threads = self.prepared, local.thread_count(self.request.services.workers)
        return Study(Results(ledger), prepared.data, prepared.searched, prepared.layout, prepared.held, threads)

    def _save_so_far(self, ledger: Ledger) -> None:
        """Give a long search a model, unless an earlier run of it has finished one."""
        if (self.folder.path / "summary.json").exists():
            return
        time_candidates(self.study(ledger))
        if (study := self.study(ledger)).results.selected:
            study.model.save(self.folder.path / "model")


def _announcement(prepared: Prepared, recorded: int) -> str:
    plan, data, split_by = prepared.plan, prepared.data, prepared.search.settings.split_by
    people = counted(len(np.unique(data.columns["subject"])), "subject")
    outputs = f"{data.task.width} classes" if data.task.has_classes else counted(data.task.width, "continuous target")
    stages = ", ".join(f"{stage} {count:,}" for stage, count in plan.fits.items() if count)
    more = ", and more while there is time" if plan.tune and plan.tune.endless else ""
    by = f" by {split_by}" if split_by else ""
    sentences = [
        f"{len(data.X):,} trials of {people}, {outputs}, {len(plan.folds)} folds{by}.",
        f"Planned: about {sum(plan.fits.values()):,} fits ({stages}){more}.",
        *prepared.notes,
        *([f"Resuming: {recorded:,} are in the ledger."] if recorded else []),
    ]
    return " ".join(sentences)
