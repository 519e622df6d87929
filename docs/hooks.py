"""Makes a site of pages that are written to be read in the repository.

The README is its first page, and orders the others. A notebook, and a file outside docs/ that a page links to, each
become a page. A link to a file that does not exist is left as it is, so that a strict build fails on it.
"""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)")
CODE = re.compile(r"`[^`\n]+`")  # in a table, GitHub needs its bars escaped, and MkDocs would show the escapes
EVERY_NAME = "<!-- every public name -->"


class CommentsOfFields(griffe.Extension):
    """The comment at the end of a field's line is its documentation."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, agent: Any, **_: Any) -> None:
        comment = agent.code.splitlines()[(attr.endlineno or 1) - 1].partition("  # ")[2]
        if comment and not attr.docstring and not comment.startswith(("type:", "noqa")):
            attr.docstring = griffe.Docstring(comment, parent=attr)


def on_config(config: Any) -> None:
    pages = sorted(f"docs/{path.name}" for path in (ROOT / "docs").iterdir() if path.suffix in (".md", ".ipynb"))
    manual = LINK.findall((ROOT / "README.md").read_text("utf-8").rpartition("## Manual")[2])
    ordered = dict.fromkeys([*(path for path in manual if path in pages), *pages, "CONTRIBUTING.md"])
    config.nav = [{"Home": "index.md"}, *map(_page_of, ordered)]


def on_files(files: Files, config: Any) -> None:
    waiting = {_path_of(page) for page in (ROOT / "docs").iterdir() if page.suffix in (".md", ".ipynb")}
    waiting, done = waiting | {"README.md", "CONTRIBUTING.md"}, set()
    while waiting:
        done.add(path := waiting.pop())
        text, targets = _relinked(path, _markdown(ROOT / path))
        waiting |= {target for target in targets - done if not target.startswith("docs/")}
        if plain := files.get_file_from_path(_page_of(path)):
            plain.content_string = text
        else:
            files.append(File.generated(config, _page_of(path), content=text, inclusion=InclusionLevel.NOT_IN_NAV))


def _path_of(file: Path) -> str:
    return file.relative_to(ROOT).as_posix()


def _page_of(path: str) -> str:
    """From a path in the repository to one in the site."""
    if path.startswith("docs/"):
        return re.sub(r"\.ipynb$", ".md", path.removeprefix("docs/"))
    return "index.md" if path == "README.md" else f"files/{path.lstrip('.').removesuffix('.md')}.md"


def _relinked(path: str, text: str) -> tuple[str, set[str]]:
    targets = set()

    def in_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        if not (ROOT / target).is_file():
            return link[0]
        targets.add(target)
        return posixpath.relpath(_page_of(target), posixpath.dirname(_page_of(path)) or ".")

    return LINK.sub(in_site, text) if path.endswith((".md", ".ipynb")) else text, targets


def _markdown(file: Path) -> str:
    text = file.read_text("utf-8")
    if file.suffix == ".ipynb":
        return "\n\n".join(part for cell in json.loads(text)["cells"] for part in _cell_parts(cell))
    if file.suffix == ".md":
        text = CODE.sub(lambda code: code[0].replace("\\|", "|"), text)
        return text.replace(EVERY_NAME, _reference()) if EVERY_NAME in text else text
    return f"# {_path_of(file)}\n\n````{'python' if file.suffix == '.py' else 'text'}\n{text}````\n"


def _cell_parts(cell: dict[str, Any]) -> list[str]:
    source = "".join(cell["source"])
    parts = [f"```python\n{source}\n```" if cell["cell_type"] == "code" else source]
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if "image/png" in data:
            parts.append(f'<img alt="The plot of the cell above" src="data:image/png;base64,{data["image/png"]}">')
        else:
            parts.append(f"```text\n{''.join(output.get('text') or data.get('text/plain', '')).rstrip()}\n```")
    return parts


def _reference() -> str:
    loader = griffe.GriffeLoader(search_paths=[ROOT])
    package, *_ = [loader.load(name) for name in ("leakgrad", "inverse", "hydraulics", "networks")]
    names = [member for name, member in package.members.items() if member.is_alias and not name.startswith("_")]
    names = sorted((name for name in names if name.name != "TYPE_CHECKING"), key=lambda name: name.name.casefold())
    if bare := [name.name for name in names if not name.docstring]:
        raise PluginError(f"These public names have no docstring: {', '.join(bare)}.")
    return "\n\n".join(f"::: {name.final_target.path}" for name in names)
