"""What `submit` sends and brings back, against a stand-in for the Jobs API. tests/service has the real one."""

import json
import shutil
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from autotransfer import load
from autotransfer.errors import InputError, SearchError
from autotransfer.execution.remote import delivery, order
from autotransfer.execution.remote.jobs import JobState, jobs_address
from autotransfer.execution.remote.order import Order, travelled_trials
from autotransfer.execution.remote.remote_data import local_copy
from autotransfer.execution.remote.submission import Submission
from autotransfer.report.page import write_report
from autotransfer.request import Request, Services
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.trials.simulate import simulate
from autotransfer.trials.trials import SharedSignal
from tests.searching import search_in_process, write_space

TRIALS = simulate(subjects=6)


class StandIn:
    address = "http://127.0.0.1:8265"

    def __init__(self, uploads):
        self.uploads, self.commands, self.states, self.text = uploads, [], {}, ""

    def submit(self, job, command, folder):
        self.commands.append(command)
        self.states[job] = JobState("RUNNING", None, "")
        shutil.rmtree(self.uploads, ignore_errors=True)
        shutil.copytree(folder, self.uploads)

    def end_all(self, status, code=None):
        self.states = dict.fromkeys(self.states, JobState(status, code, ""))

    def state(self, job):
        return self.states.get(job)

    def log(self, job):
        return self.text


@pytest.fixture
def jobs(tmp_path):
    return StandIn(tmp_path / "upload")


def send(jobs, out, trials=TRIALS, **request):
    submission = Submission(out, jobs, lambda line: None)
    submission.send(Order(Request(out, **request), "trials.npz", {}, []), trials)
    return submission


def test_the_request_the_space_and_the_trials_arrive_as_they_left(jobs, tmp_path, monkeypatch):
    trials = replace(TRIALS, y=np.array(["größer", "=1"], object)[np.arange(len(TRIALS)) % 2], warnings=("Hm.",))
    trials = replace(trials, recipe={"band": [8, 30]}, onset=np.arange(len(TRIALS)) / 2)
    trials = replace(trials, shared_signal=(SharedSignal(("a.edf", "b.edf"), ("a", None), 2.5),))
    out, space = tmp_path / "-a folder; $(name)", write_space(tmp_path)
    asked = {"changes": {"band": [8, 30]}, "holdout": ("A",), "services": Services(2, storage="postgresql://u:pw@h/d")}
    asked |= {"nuisance": ("site",), "candidates": ("mine",), "split_by": "site", "memory": 10**9, "max_latency": 2.0}
    trials = replace(trials, columns={"site": np.array(["a", None], object)[np.arange(len(TRIALS)) % 2]})
    send(jobs, out, trials, space=space, **asked)

    monkeypatch.chdir(jobs.uploads)
    arrived = Order.unpack(Path("there")).request
    assert arrived == Request(Path("there"), arrived.space, **asked)
    assert Path(arrived.space).read_text() == Path(space).read_text() and not Path(arrived.space).is_absolute()
    np.testing.assert_equal(asdict(travelled_trials()), asdict(trials))
    assert travelled_trials().shared_signal == trials.shared_signal
    assert Path("autotransfer/search_spaces/default.yaml").exists()
    assert jobs.commands[0].startswith("job-search -- a_folder____name_-")
    assert "pw@" not in jobs.commands[0] + (out / "job.json").read_text()


def test_an_earlier_run_travels_with_the_job(jobs, tmp_path, monkeypatch):
    earlier = shutil.copytree(Path(__file__).parents[1] / "formats" / "2" / "run", tmp_path / "earlier")
    send(jobs, tmp_path / "out", warm_start=earlier)
    monkeypatch.chdir(jobs.uploads)
    arrived = Order.unpack(Path("there")).request.warm_start
    with (
        closing((there := RunFolder(arrived).ledger()).database),
        closing((here := RunFolder(earlier).ledger()).database),
    ):
        assert not arrived.is_absolute() and there.configs() == here.configs()
        assert [record.scores for record in there.records()] == [record.scores for record in here.records()]


def test_data_over_the_limit_is_refused_with_the_way_out(jobs, tmp_path, monkeypatch):
    monkeypatch.setattr(order, "UPLOAD_BYTES", TRIALS.X.nbytes // 2)
    with pytest.raises(InputError, match=r"at most 100 MiB.*--on-cluster, or a URI"):
        send(jobs, tmp_path / "out")
    assert jobs.commands == []


def test_the_same_command_joins_a_running_job_and_resumes_an_ended_one(jobs, tmp_path):
    out = tmp_path / "out"
    send(jobs, out)
    send(jobs, out, services=Services(workers=3))
    with pytest.raises(InputError, match="other data or settings is still running"):
        send(jobs, out, seed=1)
    with pytest.raises(InputError, match="autotransfer attach"):
        RunFolder(out).status()
    assert len(jobs.commands) == 1
    jobs.end_all("STOPPED")
    send(jobs, out)
    assert jobs.commands[1] == jobs.commands[0] and len(jobs.states) == 2


@pytest.mark.parametrize(
    ("status", "code", "error"), [("FAILED", 2, InputError), ("FAILED", 1, SearchError), ("STOPPED", None, SearchError)]
)
def test_a_job_that_does_not_succeed_ends_as_the_search_would_have(jobs, tmp_path, status, code, error):
    send(jobs, tmp_path / "out")
    jobs.end_all(status, code)
    jobs.text, said = "Running entrypoint for job x: y\nError: the cause\n", []
    with pytest.raises(error):
        Submission(tmp_path / "out", jobs, said.append).follow()
    assert said == ["Error: the cause"]


def test_results_arrive_whole_or_not_at_all_and_never_replace_a_local_search(jobs, tmp_path):
    there, here = tmp_path / "there", tmp_path / "here"
    search_in_process(TRIALS, there, trials=0, write_report=write_report)
    with pytest.raises(InputError, match="no job brought back"):
        send(jobs, there)
    delivery.pack_results(RunFolder(there), None)
    text = delivery.as_text(there)
    send(jobs, here)
    with pytest.raises(SearchError, match="did not arrive whole"):
        delivery.unpack_results(text[:-400], here)
    assert [path.name for path in here.iterdir()] == ["job.json"]

    delivery.unpack_results(f"Running entrypoint\n{text}\n", here)
    assert Results(RunFolder(here).ledger()).scores.equals(Results(RunFolder(there).ledger()).scores)
    np.testing.assert_array_equal(load(here).predict_proba(TRIALS.X), load(there).predict_proba(TRIALS.X))
    with pytest.raises(InputError, match="belongs to a cluster"):
        search_in_process(TRIALS, here, trials=1)
    jobs.end_all("SUCCEEDED")
    send(jobs, here)
    assert json.loads((jobs.uploads / "order.json").read_text())["known"] == RunFolder(there).marker()["search"]


def test_a_uri_may_name_a_folder_and_a_missing_one_is_named(tmp_path):
    (tmp_path / "study" / "S1").mkdir(parents=True)
    (tmp_path / "study" / "S1" / "run.edf").write_text("signal")
    with local_copy((tmp_path / "study").as_uri()) as copy:
        assert Path(copy, "S1", "run.edf").read_text() == "signal"
    with pytest.raises(InputError, match=r"cannot read file://.*absent"), local_copy((tmp_path / "absent").as_uri()):
        pass


def test_only_a_dashboards_url_is_an_address_for_jobs():
    assert jobs_address("127.0.0.1:8265/") == "http://127.0.0.1:8265"
    for wrong in ("ray://127.0.0.1:10001", "http://me:pw@127.0.0.1", "127.0.0.1:port", ""):
        with pytest.raises(InputError, match="dashboard"):
            jobs_address(wrong)
