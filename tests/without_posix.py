"""An environment in which this package lacks what Windows lacks. It stands in for Windows, which is not at hand.

Libraries keep those names, since they choose their way by the platform and would take another there.
"""

import os
from pathlib import Path

SITE_CUSTOMIZE = """
import builtins, os, select, signal, subprocess, sys

MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
NAMES = {
    os: "fork forkpty getpgid getsid killpg setpgid setsid getuid geteuid getgid uname nice getloadavg "
    "sched_getaffinity statvfs sysconf mkfifo lockf wait O_DIRECTORY O_NONBLOCK",
    signal: "SIGKILL SIGHUP SIGALRM SIGUSR1 SIGUSR2 SIGCHLD SIGPIPE SIGQUIT SIGSTOP alarm pause pthread_sigmask",
    select: "poll epoll select",
}


def caller_is_ours():
    return sys._getframe(2).f_code.co_filename.startswith(PACKAGE)


def hide(module, names):
    hidden = {name: vars(module).pop(name) for name in names if name in vars(module)}

    def __getattr__(name):
        if name not in hidden or caller_is_ours():
            raise AttributeError(f"module {module.__name__} has no attribute {name}")
        return hidden[name]

    module.__getattr__ = __getattr__


def guarded_import(name, *arguments, original=builtins.__import__, **named):
    if name in MODULES and caller_is_ours():
        raise ModuleNotFoundError(f"{name} needs POSIX")
    return original(name, *arguments, **named)


class Popen(subprocess.Popen):
    def __init__(self, *arguments, **named):
        for option in ("pass_fds", "preexec_fn", "start_new_session"):
            assert not named.get(option), f"{option} needs POSIX"
        assert named.get("process_group") is None, "process_group needs POSIX"
        super().__init__(*arguments, **named)


for module, names in NAMES.items():
    hide(module, names.split())
builtins.__import__, subprocess.Popen = guarded_import, Popen
sys.modules["ray"] = None
"""


def without_posix(folder):
    """The variables to add. `folder` gets a file that Python runs as it starts, and that hides Ray as well."""
    package = f"{Path(__file__).parents[1] / 'autotransfer'}{os.sep}"
    (folder / "site").mkdir()
    (folder / "site" / "sitecustomize.py").write_text(f"PACKAGE = {package!r}\n{SITE_CUSTOMIZE}")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))}
