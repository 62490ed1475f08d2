"""Run these before raising the cap on Ray's version."""

import inspect
import re
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name

import pytest

from autotransfer.execution import ray_internals, start_hook

ADVICE = "Adapt autotransfer/execution/ray_internals.py, or keep to an earlier Ray."


def resolved(name):
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        pytest.fail(f"Ray {version('ray')} has no {name}. {ADVICE}", pytrace=False)


@pytest.mark.parametrize("name", ray_internals.PRIVATE_NAMES.values())
def test_ray_still_has_each_private_name(name):
    assert resolved(name) is not None


@pytest.mark.parametrize(("attribute", "owner"), ray_internals.PRIVATE_ATTRIBUTES.items())
def test_ray_still_sets_each_private_attribute(attribute, owner):
    assert f"self.{attribute} = " in inspect.getsource(resolved(owner)), f"{owner} sets no {attribute}. {ADVICE}"


def test_ray_still_takes_a_temporary_folder():
    assert '"_temp_dir"' in inspect.getsource(resolved("ray:init")), f"ray.init takes no _temp_dir. {ADVICE}"


def test_ray_still_names_a_jobs_settings_so():
    assert resolved("ray._private.worker:RAY_JOB_CONFIG_JSON_ENV_VAR") == ray_internals.JOB_VARIABLE, ADVICE


def test_no_other_file_imports_a_private_part_of_ray():
    private = re.compile(r"^\s*(?:from|import) ray\b.*(?:[. ]_\w|\.execution\b)", re.MULTILINE)
    files = Path(ray_internals.__file__).parents[1].rglob("*.py")
    assert [file.name for file in files if private.search(file.read_text())] == []


def test_the_start_hook_keeps_the_path_that_released_compose_files_name():
    assert resolve_name("autotransfer.search.execution.start_hook.keep_given_address") is start_hook.keep_given_address
