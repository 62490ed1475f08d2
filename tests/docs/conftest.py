from contextlib import ExitStack
from unittest import mock

import pytest

from autotransfer.candidates.estimators.own import own_candidates
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.features.base import encoders
from autotransfer.models.adapters.base import adapters
from autotransfer.reading.readers.base import readers


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """An empty working folder. Whatever an example registers is forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        for registry in (censors, encoders, readers, adapters, own_candidates):
            list(registry)  # the built-in ones enrol only once
            stack.enter_context(mock.patch.dict(registry._classes))
        yield tmp_path
