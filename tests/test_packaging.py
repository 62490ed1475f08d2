"""What is installed is what the code needs."""

import ast
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Never imported by name. SQLAlchemy loads psycopg, MNE reads MFF with the next two, and pydantic pins its core.
INDIRECT, PINNED_BY_ANOTHER = {"psycopg", "mffpy", "cmaes"}, {"pydantic-core"}


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement).group().lower().replace("_", "-")


def imported_packages():
    for path in (ROOT / "autotransfer").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.split(".")[0]


def test_declared_dependencies_are_exactly_those_used():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [item for name, items in project["optional-dependencies"].items() if name != "dev" for item in items]
    declared, providers = set(map(canonical, project["dependencies"] + extras)), packages_distributions()
    used = set()
    for package in set(imported_packages()) - sys.stdlib_module_names - {"autotransfer"}:
        candidates = set(map(canonical, providers[package]))
        used |= candidates & declared or candidates
    assert used - PINNED_BY_ANOTHER == declared - INDIRECT


@pytest.mark.slow
def test_the_wheel_built_from_the_sdist_runs_the_demo_outside_the_checkout(tmp_path):
    def run(*command, **options):
        result = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    environment, empty = tmp_path / "venv", tmp_path / "empty"
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    run(sys.executable, "-m", "pip", "--python", environment / "bin/python", "install", "--no-deps", wheel)
    # The dependencies are borrowed. A folder that a .pth file adds has its own .pth files ignored, the checkout's too.
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    empty.mkdir()
    where = {"cwd": empty, "env": {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}}

    assert str(packages) in run(environment / "bin/python", "-c", "import autotransfer; print(autotransfer)", **where)
    assert (packages / "autotransfer/py.typed").exists()
    told = run(environment / "bin/autotransfer", "demo", **where)
    ways = dict(re.findall(r"^  (zero-shot|online|unlabelled|calibrated) +(\d\.\d+)$", told, re.MULTILINE))
    assert "simulated" in told and len(ways) == 4 and min(map(float, ways.values())) > 0.65
    assert (empty / "runs/demo/report.html").stat().st_size > 100_000
    predictions = run(environment / "bin/autotransfer", "predict", "runs/demo", "runs/demo/new_people.npz", **where)
    assert predictions.startswith("trial,subject,prediction,p_left,p_right")
