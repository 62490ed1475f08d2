"""The dispatcher against a scripted Tune. tests/service has the real one."""

import pickle
from collections import deque
from types import SimpleNamespace
from unittest import mock

import pytest

from autotransfer.data.simulate import simulate
from autotransfer.errors import SearchError
from autotransfer.execution import dispatch
from autotransfer.request import Services
from autotransfer.training.dataset import Dataset
from autotransfer.training.fit import Outcome

DATA = Dataset.of(simulate(subjects=3, trials=4))
DONE = pickle.dumps(Outcome(1))


class Fits:
    def __init__(self, count):
        self.waiting, self.outcomes, self.count = deque(SimpleNamespace(key=key) for key in range(count)), {}, count

    @property
    def exhausted(self):
        return len(self.outcomes) == self.count

    def take(self):
        return self.waiting.popleft() if self.waiting else None

    def finish(self, fit, outcome):
        assert fit.key not in self.outcomes
        self.outcomes[fit.key] = outcome.error


def play(fits, cpus, script, workers=None):
    """Returns the key of the fit that each `take` got, the peaks of workers, and the observer."""
    messages, peaks, observer = iter([[{"CPU": cpus}], *script]), [], mock.Mock()
    cluster = mock.Mock(address=None, services=Services(workers), failure=SearchError)
    cluster.receive = lambda _: next(messages, None)
    dispatch.Dispatcher(cluster, fits, observer, peaks.append).run(DATA)
    replies = [call.args[0] for call in cluster.send.call_args_list[1:]]
    return [reply and pickle.loads(reply).key for reply in replies], peaks, observer


def whole(trial):
    return [("take", trial), ("started", trial), ("finished", trial, DONE)]


def test_nodes_that_join_get_fits():
    script = [("take", "a"), ("take", "b"), ("nodes", [{"CPU": 1}, {"CPU": 1}]), *whole("c"), ("finished", "a", DONE)]
    assert play(Fits(2), 1, script)[:2] == ([0, None, 1], [1, 2])


def test_more_workers_than_there_is_room_for_are_queued_but_not_counted():
    taken, peaks, observer = play(Fits(2), 1, [("take", "a"), *whole("b"), ("finished", "a", DONE)], workers=2)
    assert (taken, peaks) == ([0, 1], [1])
    assert "room for 1" in observer.warn.call_args.args[0]


def test_workers_that_died_while_idle_do_not_count_against_a_fit():
    fits = Fits(1)
    script = [message for trial in "abcde" for message in (("take", trial), ("died", trial, "node removed"))]
    assert play(fits, 5, script + whole("f"))[0] == [0] * 6
    assert fits.outcomes == {0: None}


def test_the_wait_for_a_worker_has_an_end(monkeypatch):
    monkeypatch.setitem(dispatch.WAIT_SECONDS, "private", 0.05)
    with pytest.raises(SearchError, match="No worker has started a fit"):
        play(Fits(1), 1, [("take", "a")])
