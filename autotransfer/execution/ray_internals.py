"""Every use of a name that Ray keeps private. They are why pyproject.toml caps Ray's version.

Each function imports only the part of Ray that it needs.
"""

import functools
import json
import os
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

# Set inside a job, where it holds the job's settings as JSON.
JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"
NODE = "ray._private.node:Node"
PRIVATE_NAMES = {
    "autoscaler": f"{NODE}.start_monitor",
    "dashboard": f"{NODE}.start_api_server",
    "log monitor": f"{NODE}.start_log_monitor",
    "dashboard's dependencies": "ray._private.utils:get_dashboard_dependency_error",
    "may join clusters": "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "own address": "ray._private.services:node_ip_address_from_perspective",
    "actor class": "ray.tune.execution.class_cache:_ActorClassCache.get",
    "failed task": "ray.air.execution._internal.actor_manager:RayActorManager._actor_task_failed",
    "keep more actors": "ray.tune.utils.object_cache:_ObjectCache.increase_max",
    "setup hook": "ray._private.ray_constants:WORKER_PROCESS_SETUP_HOOK_ENV_VAR",
    "job request": "ray.job_submission:JobSubmissionClient._do_request",
}
# Attributes that a class sets on its instances.
PRIVATE_ATTRIBUTES = {
    "_tune_controller": "ray.tune.execution.tune_controller:TrialRunnerWrapper",
    "_actor_cache": "ray.tune.execution.tune_controller:TuneController",
}


def start_minimal_ray(folder: str, **options: Any) -> None:
    """Start a Ray in `folder` with only the daemons that a search needs."""
    import ray

    skip_unused_daemons()
    ray.init("local", include_dashboard=False, _temp_dir=folder, **options)


def skip_unused_daemons() -> None:
    """Start no autoscaler, dashboard or log forwarder from this process.

    Each costs a second or two at start-up, and Ray has no switch for them.
    """
    for daemon in ("autoscaler", "dashboard", "log monitor"):
        _replace(daemon, lambda *_, **__: None)
    _replace("dashboard's dependencies", lambda: ImportError("only the minimal agent is wanted"))


def join_clusters_as(address: str) -> None:
    """Let this process join a cluster in spite of `LOOPBACK_ONLY`, and take `address` as its own without a look-up."""
    _replace("may join clusters", True)
    _replace("own address", lambda *_: address)


def use_prestarted_workers() -> None:
    """Keep Tune from giving its actors an environment of their own, which no worker started in advance has."""
    import ray

    _replace("actor class", staticmethod(functools.cache(ray.remote)))


def survive_any_task_error() -> None:
    """Make Tune take any error of a task as its actor's death.

    It would give up the whole run, as when Ray ends a worker for want of memory.
    """
    from ray.exceptions import RayActorError, RayTaskError

    task_failed = resolve_name(PRIVATE_NAMES["failed task"])

    def as_a_death(manager: Any, tracked_actor_task: Any, exception: Exception) -> None:
        if not isinstance(exception, RayActorError | RayTaskError):
            exception = RayActorError(error_msg=str(exception))
        task_failed(manager, tracked_actor_task, exception)

    _replace("failed task", as_a_death)


def keep_idle_actors(tune_controller: Any, resources: Any, count: int) -> None:
    """Let Tune keep `count` more actors with these resources while no trial waits for them."""
    controller = getattr(tune_controller, "_tune_controller", tune_controller)
    controller._actor_cache.increase_max(resources, by=count)


def replace_job_runtime(runtime_env: dict[str, Any]) -> None:
    """Inside a job, give the workers of its drivers this runtime environment. Ray would only add to the job's own."""
    if JOB_VARIABLE in os.environ:
        os.environ[JOB_VARIABLE] = json.dumps(json.loads(os.environ[JOB_VARIABLE]) | {"runtime_env": runtime_env})


def job_setup_hook(function: Callable[[], None]) -> dict[str, str]:
    """The variables of a job under which Ray calls `function` before it runs the job's command.

    The public `worker_process_setup_hook` reaches only the workers of the job's drivers.
    """
    return {resolve_name(PRIVATE_NAMES["setup hook"]): f"{function.__module__}.{function.__name__}"}


def jobs_client(address: str, timeout: tuple[float, float]) -> Any:
    """A client of the Jobs API whose requests time out, which Ray's never do."""
    from ray.job_submission import JobSubmissionClient

    request: Callable[..., Any] = resolve_name(PRIVATE_NAMES["job request"])

    class ClientWithTimeout(JobSubmissionClient):
        def _do_request(self, *arguments: Any, **named: Any) -> Any:
            return request(self, *arguments, **{"timeout": timeout} | named)

    return ClientWithTimeout(address)


def _replace(purpose: str, value: object) -> None:
    module, _, path = PRIVATE_NAMES[purpose].partition(":")
    owner, _, name = path.rpartition(".")
    setattr(resolve_name(f"{module}:{owner}"), name, value)
