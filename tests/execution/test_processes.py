import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from autotransfer.processes import Guarded
from tests.service.processes import lives, wait_for
from tests.without_posix import without_posix

# The command leaves an orphan that ignores SIGTERM, as Ray's agents can be.
OWNER = """
import os, sys
from autotransfer.processes import Guarded

guarded = Guarded(["sh", "-c", "(trap '' TERM; exec sleep 600) & echo $! $PPID"], lambda folder: os.environ)
print(guarded.log, flush=True)
sys.stdin.read()
guarded.close()
"""


@pytest.mark.parametrize("end", ["the owner closes it", "the owner is killed", "the watchdog is killed"])
def test_neither_an_orphan_nor_the_folder_outlives_the_owner(end):
    with subprocess.Popen([sys.executable, "-c", OWNER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        log = Path(os.fsdecode(owner.stdout.readline().strip()))
        orphan, watchdog = (psutil.Process(int(pid)) for pid in wait_for(log.read_text, "the command", 60).split())
        assert lives(orphan)
        if end == "the owner is killed":
            owner.kill()
        elif end == "the watchdog is killed":
            watchdog.kill()
    wait_for(lambda: not (lives(orphan) or lives(watchdog) or log.parent.exists()), "the sweep", 30)


PORTABLE_OWNER = """
import os, sys
from autotransfer.processes import HAS_SESSIONS, Guarded

assert not HAS_SESSIONS
guarded = Guarded(["sh", "-c", "sleep 600 & echo $! $$; wait"], lambda folder: os.environ)
print(guarded.log, flush=True)
sys.stdin.read()
"""


def test_without_sessions_the_descendants_end_with_a_killed_owner(tmp_path):
    command, environment = [sys.executable, "-c", PORTABLE_OWNER], os.environ | without_posix(tmp_path)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as owner:
        log = Path(os.fsdecode(owner.stdout.readline().strip()))
        started = [psutil.Process(int(pid)) for pid in wait_for(log.read_text, "the command", 60).split()]
        assert all(map(lives, started))
        owner.kill()
    wait_for(lambda: not (any(map(lives, started)) or log.parent.exists()), "the sweep", 30)


def test_the_owner_can_send_messages_and_learns_the_output_and_exit_code():
    with Guarded(["sh", "-c", 'read line; echo "$line"; exit 3'], lambda folder: os.environ, piped=True) as guarded:
        assert guarded.wait(0) is None
        guarded.send({"password": "secret"})
        with guarded.output as output:
            assert (output.read(), guarded.wait(60)) == (b'{"password": "secret"}\n', 3)


def test_a_command_may_use_its_grace_to_end_by_itself(tmp_path):
    command = ["sh", "-c", 'cat; sleep 0.3; touch "$0"', str(tmp_path / "ended")]
    Guarded(command, lambda folder: os.environ, grace=60).close()
    assert (tmp_path / "ended").exists()
