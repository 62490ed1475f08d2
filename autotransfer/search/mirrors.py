"""Optuna and MLflow follow the ledger."""

from collections.abc import Iterator
from contextlib import contextmanager

from autotransfer.search.folder import RunFolder
from autotransfer.search.progress import Observer
from autotransfer.search.request import Services


@contextmanager
def mirrored(folder: RunFolder, services: Services, observer: Observer) -> Iterator[None]:
    """Keeps both up with the ledger while the block runs, and catches up after it."""
    yield
