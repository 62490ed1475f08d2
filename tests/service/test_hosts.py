"""A search on a head and two workers that are separate hosts, over a slow link that loses packets."""

import secrets
import sys
import time
from collections import Counter
from types import SimpleNamespace

import pytest

from autotransfer.reading.read import read_trials
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_npz
from tests.service.hosts import Hosts
from tests.service.processes import FAULTY, wait_for

pytestmark = pytest.mark.slow

DELAY_MS, LOSS_PERCENT = 50, 1
# Ray would take a minute to give a silent node up.
QUICK_VERDICT = {"RAY_health_check_period_ms": "1000", "RAY_health_check_timeout_ms": "3000"}
ROUND_TRIP = """
import socket, time
times = []
for _ in range(5):
    start = time.monotonic()
    socket.create_connection(("head", 6379)).close()
    times.append(time.monotonic() - start)
print(min(times))
"""


@pytest.fixture(scope="module")
def large(inputs, tmp_path_factory):
    """Trials that outweigh all else on the wire, and the scores of a search on them without Ray."""
    folder = tmp_path_factory.mktemp("large")
    data = write_npz(folder / "trials.npz", simulate(subjects=6, trials=200))
    trials = read_trials(data)
    search_in_process(trials, folder / "run", space=inputs.space)
    return SimpleNamespace(data=data, bytes=trials.X.nbytes, scores=(folder / "run/scores.csv").read_text())


@pytest.fixture
def hosts(bench):
    with Hosts(bench, ["head", "early", "late", "laptop"], DELAY_MS, LOSS_PERCENT) as hosts:
        yield hosts


def start_cluster(hosts, authentication, *flags):
    """Start the head, and a worker with room for two fits."""
    hosts.start_ray("head", "--head", "--num-cpus", 0, *flags, **authentication, **QUICK_VERDICT)
    assert float(hosts.run("early", f"{sys.executable} -c '{ROUND_TRIP}'")) > 2 * DELAY_MS / 1000
    assert "default" not in hosts.run("early", "ip route")
    hosts.start_ray("early", "--address", "head:6379", "--num-cpus", 2, **authentication)


def disturb(bench, hosts, authentication, search, large):
    """Let a worker join late, cut it off until Ray gives it up, and bring it back. The scores must not change."""

    def held_on(host):
        return [entry["key"] for entry in bench.held("validate") if entry["host"] == host]

    def join():
        return hosts.start_ray("late", "--address", "head:6379", "--num-cpus", 1, **authentication)

    def given_up():
        return hosts.run("head", f"grep 'health check failed' {hosts.temp}/ray/session_latest/logs/gcs_server.out || :")

    search.until(lambda: len(held_on("early")) == 2, "a fit on both workers of the first host")
    node = join()
    (lost,) = search.until(lambda: held_on("late"), "a fit on the host that joined late")
    copies = {host: round(hosts.received(host) / large.bytes, 2) for host in ("early", "late")}
    print(f"The trials have {large.bytes:,} bytes. In that unit, the hosts have received {copies}.")
    assert all(1 <= count < 2 for count in copies.values())

    hosts.cut_off("late")
    search.until(given_up, "Ray to give the host up")
    hosts.connect("late")
    wait_for(lambda: node.process.poll() is not None, "the node to learn that it was given up")
    join()
    search.until(lambda: held_on("late") == [lost, lost], "the lost fit to run again on the host that is back")

    # A short outage, just as results are on their way, costs nothing.
    hosts.cut_off("early")
    bench.switch("hold-validate", False)
    time.sleep(3)
    hosts.connect("early")
    search.ends_with(0)
    assert bench.scores() == large.scores
    starts = Counter(entry["key"] for entry in bench.journal())
    assert [key for key, count in starts.items() if count > 1] == [lost]
    assert all("py_modules" in entry["code"] for entry in bench.journal())
    assert hosts.received("early") < 2 * large.bytes


def test_a_search_joins_separate_hosts_that_want_a_token(bench, hosts, large):
    token = {"RAY_AUTH_TOKEN": secrets.token_hex(16)}
    start_cluster(hosts, token, "--include-dashboard=false")
    bench.data = large.data

    def search(**environment):
        return bench.search("--address", "head:6379", under=hosts.on("head"), **environment)

    assert "RAY_AUTH_MODE is disabled here" in search(RAY_AUTH_MODE="disabled").ends_with(2).stderr
    bench.switch("hold-validate")
    disturb(bench, hosts, token, search(**token), large)


def test_a_search_is_submitted_to_separate_hosts_that_want_no_token(bench, hosts, large):
    no_token = {"RAY_AUTH_MODE": "disabled"}
    start_cluster(hosts, no_token, "--dashboard-host", "0.0.0.0")
    command = ["--plugin", FAULTY, "submit", large.data, "--out", bench.out, "--space", bench.space]

    def submit(**environment):
        return bench.autotransfer(*command, "--address", "http://head:8265", under=hosts.on("laptop"), **environment)

    for refused in (
        submit(RAY_AUTH_TOKEN="left-over"),
        bench.search("--address", "head:6379", "--out", "elsewhere", under=hosts.on("head")),
    ):
        assert "set RAY_AUTH_MODE=disabled" in refused.ends_with(2).stderr
    bench.switch("hold-validate")
    disturb(bench, hosts, no_token, submit(**no_token), large)
