import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.service.processes import lives, wait_for

# The command leaves an orphan that ignores SIGTERM, as Ray's agents can be.
OWNER = """
import os, sys
from autotransfer.execution.watchdog import Guarded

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
