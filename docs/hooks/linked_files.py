"""An MkDocs hook that gives each linked file of the repository a page.

The manual links to scripts, spaces and the changelog by their relative paths, which work in the repository. The site
holds only docs/, and a browser would download a script rather than show it.
"""

import ast
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml", ".sbatch": "sh", ".sh": "sh"}


def on_files(files, config):
    waiting = [f"docs/{file.src_uri}" for file in files.documentation_pages()]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        text = _markdown(source)
        targets = {_resolved(source, link) for link in LINK.findall(text)}
        found = {target for target in targets - seen if _needs_page(target)}
        seen |= found
        waiting += sorted(found)
        if _needs_page(source):
            page = File.generated(config, _address(source), content=_relinked(source, text))
            page.inclusion = InclusionLevel.NOT_IN_NAV
            files.append(page)
    return files


def on_page_markdown(markdown, page, **_):
    return markdown if page.file.generated_by else _relinked(f"docs/{page.file.src_uri}", markdown)


def _resolved(source, link):
    """A link's target as a path from the repository's root."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _needs_page(path):
    is_on_site = path.startswith("docs/") and path.endswith((".md", ".png", ".svg"))
    return not is_on_site and not path.startswith("..") and (ROOT / path).is_file()


def _address(path):
    """Where a file of the repository is, as a source of the site."""
    inside = path.removeprefix("docs/") if path.startswith("docs/") else f"files/{path.lstrip('.')}"
    return f"{posixpath.splitext(inside)[0]}.md" if _needs_page(path) else inside


def _relinked(source, text):
    """The text with its links as the site needs them. A dead one stays, for MkDocs to report."""

    def on_site(link):
        target = _resolved(source, link[0])
        if not (ROOT / target).is_file():
            return link[0]
        return posixpath.relpath(_address(target), posixpath.dirname(_address(source)) or ".")

    return LINK.sub(on_site, text)


def _markdown(path):
    """A page as it is; an example as its docstring, picture and code; any other file as a listing."""
    file = ROOT / path
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".md":
        return text
    picture = f"images/{file.stem}.png"
    if file.suffix != ".py" or not (file.parent / picture).exists():
        return f"# {path}\n\n```{LANGUAGES.get(file.suffix, 'text')}\n{text}```\n"
    script = ast.parse(text)
    title, _, story = ast.get_docstring(script).partition(".\n")
    code = "".join(text.splitlines(keepends=True)[script.body[0].end_lineno :]).lstrip()
    return f"# {title}\n{story}\n\n![What the script draws]({picture})\n\n`python {path}`\n\n```python\n{code}```\n"
