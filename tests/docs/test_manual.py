"""The manual's commands are valid, and its site is whole and needs no other host."""

import inspect
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

import autotransfer
from autotransfer.candidates.networks.config import Config
from autotransfer.cli import app
from tests.cli.test_help import COMMANDS, parse
from tests.searching import without_dashboards

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("docs/examples/*.py")])
TASKS = ["paper_table", "patients", "adaptation", "speller", "sleep", "values", "cluster", "shipping", "report"]


def commands_in(text):
    """The lines that start with the program's name, without what the shell would take off."""
    text = text.replace("\\\n", "")
    lines = re.findall(r"^ *(autotransfer [-a-z].*)", text, re.MULTILINE)
    return [re.split(r" [|>&]", line)[0] for line in lines]


def test_every_command_in_the_manual_is_valid():
    lines, invalid = {line: page for page in PAGES for line in commands_in(page.read_text(encoding="utf-8"))}, []
    for line, page in lines.items():
        try:
            parse(line)
        except Exception as error:
            invalid.append(f"{page.name}: {line}: {error!r}")
    assert len(lines) > 40 and not invalid, "\n".join(invalid)


def test_the_readme_links_to_every_page_and_to_nothing_that_is_missing():
    links = set(re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} <= links


def test_each_public_name_links_to_the_file_that_defines_it():
    page = ROOT / "docs/reference/python.md"
    links = dict(re.findall(r"(?m)^- \[`(\w+)`\]\((.*)\)", page.read_text(encoding="utf-8")))
    homes = {name: Path(inspect.getmodule(getattr(autotransfer, name)).__file__) for name in autotransfer.__all__}
    assert {name: (page.parent / link).resolve() for name, link in links.items()} == homes


def run_first_block(page):
    block = re.search(r"(?s)```(?:sh|bash)\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(encoding="utf-8"))[1]
    assert commands_in(block)
    for line in commands_in(block):
        with without_dashboards():
            result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.output}"


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("manual"))
        run_first_block("index")
        yield


@pytest.mark.slow
@pytest.mark.parametrize("page", TASKS)
def test_each_task_starts_with_commands_that_run_on_the_demos_data(after_the_demo, page):
    run_first_block(page)


def test_the_citation_and_the_changelog_are_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == version
    assert f"## {version.rpartition('.')[0]}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.mark.slow
def test_the_reference_has_every_name_command_and_key(site):
    python, commands, config = (
        (site / f"reference/{name}.html").read_text(encoding="utf-8") for name in ("python", "commands", "config")
    )
    assert [name for name in autotransfer.__all__ if not re.search(rf'id="autotransfer[\w.]*\.{name}"', python)] == []
    assert 'id="autotransfer.estimators.censored.CensoredClassifier.calibrate"' in python
    assert [name for name in COMMANDS if f'id="{name}"' not in commands] == []
    assert [key for key in Config.model_fields if f"<td><code>{key}</code></td>" not in config] == []


@pytest.mark.slow
def test_no_page_loads_anything_from_another_host(site):
    pages = {page: page.read_text(encoding="utf-8") for page in site.rglob("*.html")}
    loads = r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="([^"]*)"'
    loaded = {address for text in pages.values() for address in re.findall(loads, text)}
    assert any(address.endswith(".css") for address in loaded)
    assert [address for address in loaded if re.match(r"\w+:|//", address)] == []
    assert "register_censor" in pages[site / "examples/own_censor.html"]
