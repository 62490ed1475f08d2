"""A plugin that watches every fit in its worker, and lets a test hold it or make it fail.

All goes through files in the folder $FAULTS. `journal` gets a line as a fit starts. While `hold-STAGE` exists, that
stage's fits wait, except on fold 0. While `hog` exists, the fits of one backbone on fold 1 are killed as the kernel
kills a process that is out of memory. While `broken` exists, no worker can start.
With `--workers 0` there are the journal and the holds.
"""

import json
import os
import signal
import time
from pathlib import Path

from autotransfer.candidates.fit import run_fit
from autotransfer.execution import dispatch, local


def watched(folder):
    """Local names travel to the workers by value."""

    def check():
        if (folder / "broken").exists():
            raise ImportError("libimaginary.so is missing")

    class Checked:
        def __reduce__(self):
            return check, ()

    checked = Checked()

    def on_ray(data, fit):
        import ray

        assert checked is None
        context = ray.get_runtime_context()
        print("noise from a worker")
        return run(data, fit, node=context.get_node_id(), gpu=context.get_assigned_resources().get("GPU"))

    def run(data, fit, **entry):
        entry |= {"key": fit.key, "pid": os.getpid(), "home": os.environ["HOME"], "code": run_fit.__code__.co_filename}
        entry |= {"share": os.environ.get("AUTOTRANSFER_GPU_SHARE"), "host": os.uname().nodename}
        with (folder / "journal").open("a") as journal:
            journal.write(json.dumps(entry) + "\n")
        if (folder / "hog").exists() and fit.key[::2] == ("backbone", 1) and fit.config.encoder == "spectrum":
            os.kill(os.getpid(), signal.SIGKILL)
        while fit.fold.index and (folder / f"hold-{fit.stage}").exists():
            time.sleep(0.05)
        return run_fit(data, fit)

    return on_ray, run


dispatch.run_fit, local.run_fit = watched(Path(os.environ["FAULTS"]))
