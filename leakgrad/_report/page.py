"""Renders a report from its template."""

import base64
import hashlib
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from leakgrad._results import wording
from leakgrad._results.base import Result
from leakgrad._results.tables import is_figures
from networks.projection import has_coordinates
from networks.readings.table import LINK_KINDS
from networks.text import counted, some

_HERE = Path(__file__).parent


def render_report(template: str, result: Result, **context: Any) -> str:
    """`template` extends base.html. It also sees `result`, its `document`, `words` and the functions of `wording`."""
    script = "\n".join(path.read_text("utf-8") for path in sorted((_HERE / "static").glob("*.js")))
    return render_part(
        template,
        result=result,
        document=result._document,
        words=result._words,
        style=Markup((_HERE / "static/report.css").read_text("utf-8")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **context,
    )


def render_part(template: str, **context: Any) -> Markup:
    return Markup(_environment().get_template(template).render(context))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> Markup:
    """A long table scrolls. A row with a `link_on_map` or a `node_on_map` is tied to the map both ways."""
    rows = list(rows)
    flush_right = [is_figures(row[at] for row in rows) for at in range(len(header))]
    return render_part("parts/table.html", header=header, rows=rows, flush_right=flush_right, caption=caption)


def link_on_map(link: str) -> Markup:
    return Markup('<button class="id" type="button" data-link="{0}">{0}</button>').format(link)


def node_on_map(node: str) -> Markup:
    return Markup('<button class="id" type="button" data-node="{0}">{0}</button>').format(node)


def sensor_on_map(kind: str, place: str) -> Markup:
    return link_on_map(place) if kind in LINK_KINDS else node_on_map(place)


def _unbroken(html: Markup) -> Markup:
    """No line ends between a number and its unit, or at a hyphen in an id."""
    kept = r"(<[^>]*>)|(?<= )(?:\d[\d.,]* [^\s<]{1,12}|[^\s<]{1,10}-[^\s<]{1,10})(?!\S)"
    return Markup(re.sub(kept, lambda found: found[1] or f'<span class="unbroken">{found[0]}</span>', str(html)))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader([_HERE / "templates", _HERE.parent / "_commands"]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    helpers = (table, link_on_map, node_on_map, wording.number, wording.percent, counted, some, has_coordinates)
    environment.globals |= {helper.__name__: helper for helper in helpers}
    environment.filters["unbroken"] = _unbroken
    return environment
