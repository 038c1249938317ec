"""One HTML file from a result: its JSON, and the scripts and styles that draw it."""

import base64
import hashlib
import json
import re
from functools import cache
from html import escape
from pathlib import Path

from pydantic import BaseModel

from whyview.explainers.results.page.blocks import ReportPage

ASSETS = Path(__file__).with_name("assets")

_SHEETS = ("base.css", "report.css", "charts.css", "distillation.css")

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.M)
_EXPORT = re.compile(r"^export ", re.M)


def page_html(result: BaseModel, page: ReportPage) -> str:
    """The scripts draw `page`. The result is there for programs."""
    script, style = _script("standalone.js"), _style()
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>whyview: {_text(page.title)}</title>
<style>{style}</style>
</head>
<body>
<main id="report" class="standalone">
<noscript><p>{_text(page.summary)}</p><pre>{_text(page.sql)}</pre></noscript>
</main>
<script id="result" type="application/json">{_data(result)}</script>
<script id="page" type="application/json">{_data(page)}</script>
<script type="module">{script}</script>
</body>
</html>
"""


def framed(page: str) -> str:
    """`page` in a frame that shares neither styles nor an origin with the notebook."""
    return (
        '<iframe title="whyview report" sandbox="allow-scripts" allow="clipboard-write *" '
        'style="width: 100%; height: 760px; border: 0; resize: vertical" '
        f'srcdoc="{escape(page)}"></iframe>'
    )


def _data(record: BaseModel) -> str:
    """Without a "<", no text can end the element that holds the data."""
    return json.dumps(json.loads(record.model_dump_json())).replace("<", "\\u003c")


def _text(text: str) -> str:
    """The file is ASCII, so it comes through a pipe or an editor in any encoding."""
    return escape(text).encode("ascii", "xmlcharrefreplace").decode()


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


@cache
def _style() -> str:
    return "".join((ASSETS / name).read_text(encoding="ascii") for name in _SHEETS)


@cache
def _script(entry: str) -> str:
    """The modules as one, each after those that it imports. Their top-level names must therefore differ."""
    sources: dict[str, str] = {}

    def add(name: str) -> None:
        source = (ASSETS / name).read_text(encoding="utf-8")
        for imported in _IMPORT.findall(source):
            if imported not in sources:
                add(imported)
        sources[name] = _EXPORT.sub("", _IMPORT.sub("", source))

    add(entry)
    return re.sub(r"[^\x00-\x7f]", lambda match: f"\\u{{{ord(match[0]):x}}}", "\n".join(sources.values()))
