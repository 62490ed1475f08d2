"""The dispatcher against a scripted Tune. tests/service has the real one."""

import pickle
from collections import deque
from types import SimpleNamespace
from unittest import mock

import pytest

from autotransfer.candidates.fit import Outcome
from autotransfer.errors import InputError, SearchError
from autotransfer.execution import dispatch
from autotransfer.execution.messages import GpuCheck
from autotransfer.request import Services
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.simulate import simulate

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


def play(fits, cpus, script, workers=None, gpus=0, **services):
    """Returns the key of each `take`'s fit, the peaks of workers, and the observer with the workers' setup."""
    messages, peaks, observer = iter([[{"CPU": cpus, "GPU": gpus}], *script]), [], mock.Mock()
    cluster = mock.Mock(address=services.get("address"), services=Services(workers, **services), failure=SearchError)
    cluster.receive = lambda _: next(messages, None)
    dispatch.Dispatcher(cluster, fits, observer, peaks.append).run(DATA)
    observer.setup = cluster.send.call_args_list[0].args[0][0]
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


def test_a_local_gpu_that_torch_cannot_use_is_left_out_with_a_warning_or_refused_if_asked_for(monkeypatch):
    monkeypatch.setattr(dispatch.torch.cuda, "is_available", lambda: False)
    _, peaks, observer = play(Fits(1), 16, whole("a"), gpus=1)
    assert peaks == [16] and observer.setup.environment["CUDA_VISIBLE_DEVICES"] == ""
    assert "cannot use it, so the fits run on CPUs" in observer.warn.call_args.args[0]
    with pytest.raises(InputError, match="cannot use it"):
        play(Fits(1), 16, whole("a"), gpus=1, gpus_per_trial=0.5)
    play(Fits(1), 16, whole("a"), gpus=1, gpus_per_trial=0)[2].warn.assert_not_called()


def test_a_clusters_gpus_are_announced_only_once_one_works_and_each_host_without_is_named_once():
    broken, working = ("gpu", GpuCheck("cpu-build", "2.13.0+cpu", False)), ("gpu", GpuCheck("fine", "2.13.0", True))
    observer = play(Fits(1), 16, [broken, broken, *whole("a")], gpus=1, address="auto")[2]
    (warning,) = observer.warn.call_args_list
    assert "on cpu-build, but torch 2.13.0+cpu there cannot use it" in warning.args[0] and not observer.say.called
    observer = play(Fits(1), 16, [working, working, *whole("a")], gpus=1, address="auto", gpus_per_trial=0.5)[2]
    observer.say.assert_called_once_with("2 fits run at once, each on 0.5 of a GPU.")
    assert observer.setup.environment == {"AUTOTRANSFER_GPU_SHARE": "0.5"} and not observer.warn.called
