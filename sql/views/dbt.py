"""Views as dbt models."""

import re
import shutil
import tempfile
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

import yaml
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike
from whyview.sql.views.comments import as_comments
from whyview.sql.views.lineage import tables_read
from whyview.sql.views.translate import Translated, status, written

_SOURCE = "whyview"
_LONGEST = 50
"""PostgreSQL takes 63 bytes, and dbt adds an ending to a name while it builds the view."""


def models(views: list[Translated], dialect: str, prefix: str | None = None) -> dict[str, str]:
    """By file name, one model for each view and a `sources.yml`. `prefix` goes before the names of both kinds."""
    if prefix and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,29}", prefix):
        raise WhyviewError(f"The prefix {prefix!r} must be a letter and up to 29 more letters, digits or underscores.")
    start, files, taken, named = f"{prefix}_" if prefix else "", {}, set[str](), set[str]()
    names = {("main", view.name): trees.unused_name(_plain(start + view.name), taken) for view in views}
    read = ((table.db or "main", table.name) for view in views for table in tables_read(view.select))
    sources = {table: trees.unused_name(_plain(table[1]), taken) for table in dict.fromkeys(read) if table not in names}
    groups = {schema: trees.unused_name(start + _SOURCE, named) for schema in dict.fromkeys(s for s, _ in sources)}
    calls = {plain: f"{{{{ source('{groups[schema]}', '{plain}') }}}}" for (schema, _), plain in sources.items()}
    calls |= {plain: f"{{{{ ref('{plain}') }}}}" for plain in names.values()}
    for name, select, comments in views:
        # Tables are written as markers, so that their Jinja goes in after the user's own braces are escaped.
        marker, text, marked = "whyview_source_", written(select, dialect), select.copy()
        while marker in text:
            marker += "x"
        for table in tables_read(marked):
            alias = table.args.get("alias") or exp.TableAlias(this=trees.name(table.name))
            plain = (sources | names)[table.db or "main", table.name]
            table.replace(exp.Table(this=exp.var(f"{marker}{plain}"), alias=alias))
        body = re.sub(f"{marker}(\\w+)", lambda match: calls[match[1]], _no_jinja(written(marked, dialect)))
        head = _no_jinja(as_comments([status(dialect), *comments]))
        files[f"{names['main', name]}.sql"] = f"{head}{{{{ config(materialized='view') }}}}\n\n{body}\n"
    entries: dict[str, list[dict]] = {schema: [] for schema in groups}
    for (schema, identifier), plain in sources.items():
        entries[schema].append({"name": plain, "identifier": _no_jinja(identifier), "quoting": {"identifier": True}})
    listed = [{"name": groups[schema], "schema": _no_jinja(schema), "tables": entries[schema]} for schema in groups]
    document = {"version": 2, "sources": listed}
    return files | {"sources.yml": yaml.safe_dump(document, sort_keys=False, allow_unicode=True)}


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name)[:_LONGEST]


def _no_jinja(text: str) -> str:
    return re.sub(r"\{(?=[{%#])", "{{ '{' }}", text)


def free_prefix(files: dict[str, str], folder: PathLike) -> str | None:
    """None, unless the dbt project around `folder`, or else a folder beside it, has an export or one of `files`."""
    target = Path(folder).expanduser().absolute()
    project = next((parent for parent in target.parents if (parent / "dbt_project.yml").exists()), None)
    folders = [path.parent for path in (project.rglob("*.sql") if project else target.parent.glob("*/sources.yml"))]
    taken = set[str]()
    for other in set(folders):
        # dbt compiles a copy of each model into `target`.
        if project is None or other.relative_to(project).parts[:1] != ("target",):
            taken |= {path.stem.lower() for path in other.glob("*.sql")} | _source_names(other / "sources.yml")
    wanted = {_SOURCE, *(name.removesuffix(".sql").lower() for name in files if name != "sources.yml")}
    if not wanted & taken:
        return None
    stem = re.sub(r"^(?![A-Za-z])", "x", _plain(target.name))[:24]
    tries = chain([stem], (f"{stem}_{number}" for number in count(2)))
    return next(
        prefix for prefix in tries if taken.isdisjoint(f"{prefix}_{name}".lower()[:_LONGEST] for name in wanted)
    )


def _source_names(path: Path) -> set[str]:
    with suppress(OSError):
        return set(re.findall(rf"name: (\w*{_SOURCE})\b", path.read_text(encoding="utf-8", errors="replace").lower()))
    return set()


def write_models(files: dict[str, str], folder: PathLike) -> Path:
    """Write `files` to a new or empty folder, all or none."""
    target = Path(folder).expanduser()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise WhyviewError(f"{target} exists and is not an empty folder. Choose another name.")
    scratch = None
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".whyview-", dir=target.absolute().parent))
        (scratch / "models").mkdir()
        for name, text in files.items():
            (scratch / "models" / name).write_text(text, encoding="utf-8")
        (scratch / "models").replace(target)
    except OSError as error:
        raise WhyviewError(f"Cannot write {target}: {error.strerror}.") from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
    return target
