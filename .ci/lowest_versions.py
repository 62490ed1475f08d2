"""Print the lowest version of each dependency that pyproject.toml allows, as constraints for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [
    item for name, items in project["optional-dependencies"].items() if name not in ("dev", "docs") for item in items
]
for requirement in project["dependencies"] + extras:
    found = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,[^;]*)?(;.*)?", requirement)
    if not found:
        sys.exit(f"{requirement} in pyproject.toml has no lower bound. Write it as NAME>=VERSION.")
    name, version, marker = found.groups("")
    print(f"{name}=={version}{marker}")
