"""An environment whose Python processes lack what Windows lacks. It stands in for Windows, which is not at hand."""

import os

SITE_CUSTOMIZE = """
import os, select, signal, subprocess, sys

for name in ("fork", "getpgid", "getsid", "killpg", "setpgid", "setsid"):
    delattr(os, name)
select.select = lambda *_: sys.exit("select() takes only sockets on Windows")


class Popen(subprocess.Popen):
    def __init__(self, *arguments, **named):
        for option in ("pass_fds", "preexec_fn", "start_new_session"):
            assert not named.get(option), f"{option} needs POSIX"
        assert named.get("process_group") is None, "process_group needs POSIX"
        super().__init__(*arguments, **named)


subprocess.Popen = Popen
"""


def without_posix(folder):
    """The variables to add. `folder` gets a file that Python runs as it starts."""
    (folder / "site").mkdir()
    (folder / "site" / "sitecustomize.py").write_text(SITE_CUSTOMIZE)
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))}
