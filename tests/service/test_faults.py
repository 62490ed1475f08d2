"""Whatever ends or hurts a search on this machine, nothing is lost and nothing is left behind."""

import json
import os
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing, suppress

import pytest

from autotransfer.store.folder import RunFolder
from tests.service.postgres import USER, Postgres
from tests.service.processes import free_port

pytestmark = pytest.mark.slow


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


def test_kill_9_at_any_moment_loses_and_repeats_nothing(bench, undisturbed):
    chance = random.Random(0)
    moments = {
        "Ray to start": lambda: len(bench.commands[-1].survivors()) > 3,
        "the folder's first files": lambda: (bench.out / "run.json").exists(),
        **{
            f"the {stage} stage": lambda stage=stage: any(record.stage == stage for record in bench.records())
            for stage in ("backbone", "tune")
        },
        # Its first folds are taken over from the earlier stages.
        "the validate stage": lambda: bench.held("validate"),
        "the model": lambda: (bench.out / "model").exists(),
    }
    for stage in ("backbone", "tune", "validate"):
        bench.switch(f"hold-{stage}")
    finished = []
    for moment, reached in moments.items():
        before = len(bench.journal())
        search = bench.search("--workers", 2)
        search.until(reached, moment)
        time.sleep(chance.uniform(0, 0.3))
        search.process.kill()
        search.leaves_nothing()
        assert not {record.key for record in finished} & {entry["key"] for entry in bench.journal()[before:]}
        assert bench.records()[: len(finished)] == finished
        finished = bench.records()
        if stage := re.fullmatch(r"the (\w+) stage", moment):
            assert RunFolder(bench.out).status()["state"] == "interrupted"
            bench.switch(f"hold-{stage[1]}", False)

    started = len(bench.journal())
    bench.search("--workers", 0).ends_with(0).leaves_nothing()
    assert (bench.records(), len(bench.journal())) == (finished, started)
    assert bench.scores() == undisturbed
    assert started <= len(finished) + 2 * 3  # only a fit in flight is started again

    living = "FROM runs JOIN tags USING (run_uuid) WHERE lifecycle_stage = 'active'"
    fits = rows(bench.out / "mlflow.db", f"SELECT value {living} AND key = 'fit'")
    assert len(fits) == len(set(fits)) == len(finished)
    kinds = rows(bench.out / "mlflow.db", f"SELECT value, status {living} AND key = 'kind'")
    listed = len(json.loads((bench.out / "summary.json").read_text())["leaderboard"])
    expected = {"fit": len(finished), "candidate": listed, "search": 1}
    assert Counter(kinds) == {(kind, "FINISHED"): count for kind, count in expected.items()}
    trials = "SELECT value_json, state FROM trials JOIN trial_user_attributes USING (trial_id) WHERE key = 'config'"
    tried = rows(bench.out / "optuna.db", trials)
    assert sorted(json.loads(config) for config, _ in tried) == sorted(
        {r.config for r in finished if r.stage == "tune"}
    )
    assert "RUNNING" not in {state for _, state in tried}


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 1), (signal.SIGTERM, 0)], ids=["SIGINT", "SIGTERM"])
def test_a_signal_ends_a_search_mid_fit_and_a_second_search_is_refused(bench, stop, workers):
    bench.switch("hold-backbone")
    search = bench.search("--workers", workers)
    search.until(lambda: bench.held("backbone"), "a fit that never ends")
    if stop == signal.SIGINT:
        assert "Another search is running" in bench.search().ends_with(2).stderr
        bench.commands[-1].leaves_nothing()
    os.killpg(search.process.pid, stop)
    assert "Run the same command again to resume" in search.ends_with(130, seconds=30).stderr
    search.leaves_nothing()
    status = RunFolder(bench.out).status()
    assert status["state"] == "interrupted" and status["fits"]["done"] > 0


def test_a_killed_worker_costs_a_retry_and_a_fit_that_always_dies_fails_alone(bench):
    bench.switch("hog")
    bench.switch("hold-tune")
    search = bench.search("--workers", 2)
    victim = search.until(lambda: bench.held("tune"), "a fit to kill")[0]
    os.kill(victim["pid"], signal.SIGKILL)
    bench.switch("hold-tune", False)
    search.ends_with(0).leaves_nothing()

    starts = Counter(entry["key"] for entry in bench.journal())
    (failed,) = [record for record in bench.records() if record.error]
    assert "spectrum" in failed.config and "out of memory" in failed.error and failed.error in search.stderr
    assert {key: count for key, count in starts.items() if count > 1} == {failed.key: 3, victim["key"]: 2}
    assert bench.summary()["fits"] == {"done": len(starts) - 1, "failed": 1}


def test_workers_that_cannot_start_end_the_search_with_the_cause(bench):
    bench.switch("broken")
    search = bench.search("--workers", 1).ends_with(1)
    assert "Workers cannot start: ImportError: libimaginary.so is missing" in search.stderr
    assert bench.records() == []
    search.leaves_nothing()


def test_a_restarted_postgresql_is_waited_for_and_its_password_goes_nowhere(bench, undisturbed):
    password, port = "hunter2-of-the-test", free_port()
    url = f"postgresql://{USER}:{password}@127.0.0.1:{port}/postgres"
    server = Postgres(password, port)
    try:
        server.start()
        bench.switch("hold-tune")
        search = bench.search("--workers", 0, AUTOTRANSFER_STORAGE=url, AUTOTRANSFER_OPTUNA_STORAGE=url)
        search.until(lambda: bench.held("tune"), "the tune stage")
        server.stop()
        bench.switch("hold-tune", False)
        time.sleep(3)
        server.start()
        search.ends_with(0)
        assert bench.scores() == undisturbed
        assert len(bench.records(url)) == len(bench.journal())
    finally:
        server.remove()
    assert not (bench.out / "ledger.db").exists()
    assert not [path for path in bench.folder.rglob("*") if path.is_file() and password.encode() in path.read_bytes()]


def test_a_full_disk_is_named_and_the_folder_resumes(bench, undisturbed):
    disk = bench.folder / "disk"
    disk.mkdir()
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk]).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        bench.out = disk / "run"
        bench.switch("hold-tune")
        search = bench.search("--workers", 0)
        search.until(lambda: bench.held("tune"), "the tune stage")
        with suppress(OSError), (disk / "ballast").open("wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(4096))
        bench.switch("hold-tune", False)
        assert re.search("disk is full.*same command again", search.ends_with(1).stderr)
        search.leaves_nothing()
        (disk / "ballast").unlink()
        kept = bench.records()
        assert "Warning" not in bench.search("--workers", 0).ends_with(0).stderr
        assert kept and bench.records()[: len(kept)] == kept
        assert bench.scores() == undisturbed
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_search_keeps_to_loopback_its_folder_its_cores_and_its_own_words(bench):
    if not (shutil.which("strace") and shutil.which("taskset")):
        pytest.skip("needs strace and taskset")
    home, cwd, temp = places = [bench.folder / name for name in ("home", "cwd", "long" * 40)]
    for place in places:
        place.mkdir()
    trace = bench.folder / "trace"
    under = ["taskset", "-c", min(os.sched_getaffinity(0))]
    under += ["strace", "-f", "--seccomp-bpf", "-e", "trace=connect,bind,sendto,execve", "-s", "200", "-o", trace]
    search = bench.search(under=under, cwd=cwd, HOME=str(home), TMPDIR=str(temp), RAY_ADDRESS="127.0.0.1:1")
    search.ends_with(0).leaves_nothing()

    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace.read_text()))
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert [path for place in places for path in place.iterdir()] == []
    assert not os.path.exists(re.search(r"/tmp/at-\w+", trace.read_text())[0])
    assert {entry["home"] for entry in bench.journal()} == {str(home)}
    assert bench.summary()["workers"] == 1
    assert search.stdout.startswith("The search chose")
    ours = re.compile(r"[\d,]+ trials of |Stage \d of \d, |Waiting for MLflow")
    assert [line for line in search.stderr.splitlines() if not ours.match(line)] == []


BESIDE_RAY = """
import os, signal, sys
import numpy as np, ray
from autotransfer import AutoTransferClassifier

ray.init("local", num_cpus=1, include_dashboard=False, _temp_dir=os.environ["HOME"])
mine = ray.put("mine")
data = np.load(sys.argv[1])
search = AutoTransferClassifier(space=sys.argv[2], trials=0, workers=1)
import autotransfer.report.page, autotransfer.search.run
before = dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM), os.getcwd()
first, second = (search.fit(data["X"], data["y"], groups=data["subject"]).predict_proba(data["X"]) for _ in range(2))
assert (first == second).all()
assert before == (dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM), os.getcwd())
assert ray.get(ray.remote(lambda text: text.upper()).remote(mine)) == "MINE"
"""


def test_two_searches_in_a_process_leave_its_own_ray_and_environment_alone(ray_home, bench):
    bench.start(sys.executable, "-c", BESIDE_RAY, bench.data, bench.space, **ray_home).ends_with(0)
