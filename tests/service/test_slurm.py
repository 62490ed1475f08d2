"""slurm/autotransfer.sbatch under a real Slurm, whose two nodes are separate hosts."""

import os
import re
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

from tests.service.hosts import Hosts, require
from tests.service.processes import FAULTY, wait_for

SCRIPT = Path(__file__).parents[2] / "slurm" / "autotransfer.sbatch"
# Nothing else can reach these hosts, so Slurm needs no MUNGE.
CONFIGURATION = """
ClusterName=test
SlurmctldHost=first
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={temp}/state
SlurmdSpoolDir={temp}/spool
SlurmctldPidFile={temp}/slurmctld.pid
SlurmdPidFile={temp}/slurmd.pid
NodeName=first,second CPUs=4 RealMemory=8192
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def test_outside_a_job_the_script_says_how_to_run_it():
    ran = subprocess.run(["bash", SCRIPT, "search"], env={"PATH": os.defpath}, capture_output=True, text=True)
    assert ran.returncode == 2 and "sbatch autotransfer.sbatch search DATA" in ran.stderr


@pytest.mark.slow
def test_a_job_spans_its_nodes_requeues_itself_and_resumes(bench, undisturbed):
    require("slurmctld", "slurmd", "sbatch")
    with Hosts(bench, ["first", "second"]) as hosts:
        (bench.folder / "slurm.conf").write_text(CONFIGURATION.format(temp=hosts.temp))
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        bench.environment |= {"SLURM_CONF": str(bench.folder / "slurm.conf"), "PATH": path}
        log = bench.folder / "job.log"

        def slurm(*command):
            command = [*hosts.on("first"), *map(str, command)]
            return subprocess.check_output(command, env=bench.environment, text=True).strip()

        def state():
            return re.search(r"JobState=(\w+)", slurm("scontrol", "show", "job", job))[1]

        def until(condition, what):
            def settled():
                time.sleep(1)  # each look starts a process
                return condition() or state() == "FAILED"

            wait_for(settled, what)
            assert condition(), log.read_text()

        hosts.run("first", f"mkdir {hosts.temp}/state")
        bench.start(*hosts.on("first"), "slurmctld", "-D")
        for name in hosts.addresses:
            hosts.run(name, f"mkdir {hosts.temp}/spool")
            bench.start(*hosts.on(name), "slurmd", "-D")

        bench.switch("hold-validate")
        search = ["--plugin", FAULTY, "search", bench.data, "--out", bench.out, "--space", bench.space]
        job = slurm("sbatch", "--parsable", "--nodes", 2, "--cpus-per-task", 1, "--output", log, SCRIPT, *search)
        until(lambda: {entry["host"] for entry in bench.held("validate")} == {"first", "second"}, "a fit on each node")
        in_flight = {entry["key"] for entry in bench.held("validate")}
        folders = {Path(re.match(r"/tmp/ray-\w+", entry["code"])[0]) for entry in bench.held("validate")}
        assert len(in_flight) == len(folders) == 2

        slurm("scancel", "--batch", "--signal", "USR1", job)  # what --signal sends before the time limit
        until(lambda: "It is requeued" in log.read_text(), "the job to requeue itself")
        bench.switch("hold-validate", False)
        until(lambda: state() == "COMPLETED", "the second start of the job to end")

        assert "Resuming" in log.read_text() and "Error" not in log.read_text()
        assert bench.scores() == undisturbed
        starts = Counter(entry["key"] for entry in bench.journal())
        assert {key for key, count in starts.items() if count > 1} == in_flight
        assert not any(folder.exists() for folder in folders)
