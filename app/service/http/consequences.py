"""In words, what a delete would take, leave and break, and what a job can no longer do after one."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal

import sqlalchemy as sa
from rich.filesize import decimal

from whyview.explainers.results.words import counted
from whyview.service.errors import ServiceError
from whyview.service.jobs.kinds import KINDS, noun_of
from whyview.service.responses import Caller, Consequence, Consequences, Thing
from whyview.service.storage.job_queue import ACTIVE, check_unneeded
from whyview.service.storage.records import Row
from whyview.service.storage.removal import FIELDS, Removal, sources_of
from whyview.service.storage.store import Store
from whyview.service.storage.tables import TABLES, Noun, databases, jobs, models, origins, shares

Fate = Literal["goes", "stays", "breaks"]
Said = Iterator[tuple[Fate, Thing, Sequence[Row], str]]

_LOST = {
    "database": "show rows, measure other views or be run again",
    "model": "measure other views or be run again",
    "source": "load a database",
}
_HELD = {
    "database": "table and column names, SQL, figures, and the values and keys in predicates, cohorts and examples",
    "model": "their SQL and figures",
    "source": "table and column names, and the evidence for keys and times",
}
_MOST_NAMED = 8


def of_file(store: Store, noun: Noun, file_id: str, with_jobs: bool, with_sources: bool = False) -> Consequences:
    file = store.get(noun, file_id)
    with store.records.engine.connect() as connection:
        removal = Removal.of(connection, noun, file_id, with_sources, with_jobs)

    def said() -> Said:
        for each, each_id in removal.files:
            yield from _file(store, each, store.get(each, each_id), removal)
            yield from _jobs_on(store, each, Removal(((each, each_id),), with_jobs))
        for source in () if with_sources else _files(store, "source", sources_of(file_id)):
            yield "stays", "source", [source], f"{_sized('source', source)}, from which it can be loaded again."

    return _gathered(f"Delete the {noun} {file['name']}?", said(), _refusal(store, removal.check))


def of_job(store: Store, job: Row) -> Consequences:
    def said() -> Said:
        ending = ", which is stopped." if job["status"] in ACTIVE else " and its result." if job["result"] else "."
        yield "goes", "job", [job], f"The job {_titles([job])}{ending}"
        for noun, fields in FIELDS.items():
            named = [part.get(field) for part in (job, job["result"] or {}) for field in fields]
            for file in _files(store, noun, [each for each in named if isinstance(each, str)]):
                yield "stays", noun, [file], f"{_sized(noun, file)}."
        if links := store.shares.live(shares.c.job == job["id"]):
            yield "breaks", "share", links, f"{counted(len(links), 'shared link')} to it will stop working."

    return _gathered("Delete this job?", said(), _refusal(store, partial(check_unneeded, which=jobs.c.id == job["id"])))


def of_token(store: Store, token: Row, caller: Caller) -> Consequences:
    def said() -> Said:
        yield "goes", "token", [token], f"The token of {token['name']}, with the role {token['role']}."
        yield "stays", "job", [], "The jobs and the uploads that were made with it."
        if links := store.shares.live(shares.c.made_by == token["name"]):
            yield "stays", "share", links, f"{counted(len(links), 'shared link')} made under that name, until revoked."
        if caller.name == token["name"]:
            yield "breaks", "token", [token], "This is your own token. You will be signed out, and will need another."
        yield "breaks", "token", [], "Every page and program that uses it is refused from its next request on."

    return _gathered(f"Revoke the token of {token['name']}?", said(), None)


def of_share(share: Row, job: Row) -> Consequences:
    def said() -> Said:
        yield "goes", "share", [share], f"This link to {_titles([job])}."
        yield "stays", "job", [job], "The result, any other link to it, and whatever its readers have downloaded."
        yield "breaks", "share", [], "Whoever has this link can no longer open it."

    return _gathered("Revoke this link?", said(), None)


def deleted_inputs(job: Row) -> list[str]:
    """The fields of `job` that name a file which is no longer stored."""
    return [field for fields in FIELDS.values() for field in fields if job[field] and not job[f"has_{field}"]]


def notice(job: Row) -> str | None:
    """What `job` can no longer do, because of what has been deleted."""
    if not (fields := deleted_inputs(job)):
        return None
    nouns = [field.removeprefix("other_") for field in fields]
    names = [
        " ".join(filter(None, (noun, job.get(f"{field}_name")))) for noun, field in zip(nouns, fields, strict=True)
    ]
    gone = f"Its {' and its '.join(names)} {'has' if len(names) == 1 else 'have'} been deleted"
    analysis = KINDS[job["kind"]].analysis if job["kind"] in KINDS else None
    if analysis is None or job["status"] != "succeeded":
        return f"{gone}, so this job can no longer {_LOST['source'] if 'source' in nouns else 'be run again'}."
    lost = _LOST[nouns[0]] if "sql" in analysis.formats else "be run again"
    return f"{gone}, so this result can no longer {lost}. What it found is all still here."


def _file(store: Store, noun: Noun, file: Row, removal: Removal) -> Said:
    if file.get("path") is not None:
        yield "goes", noun, [file], f"The server's record of the database {file['name']}."
        yield "stays", noun, [file], f"The file {file['path']} in the data folder."
    else:
        yield "goes", noun, [file], f"{_sized(noun, file)}{', with its index' * (noun == 'database')}."
    for model in store.records.rows(models.select().order_by(models.c.created_at)) if noun == "database" else ():
        if (model["details"].get("made_from") or {}).get("database") == file["id"]:
            held = "It holds column names, categories, statistics and the keys of a few rows."
            yield "stays", "model", [model], f"{_sized('model', model)}, which was made on it. {held}"
    loaded = sa.select(origins.c.database).where(origins.c.source == file["id"])
    for database in store.records.rows(databases.select().where(databases.c.id.in_(loaded))):
        if ("database", database["id"]) not in removal.files:
            yield "stays", "database", [database], f"{_sized('database', database)}, with the rows of {file['name']}."
            yield "breaks", "database", [database], f"{database['name']} cannot be loaded anew without another upload."


def _jobs_on(store: Store, noun: Noun, removal: Removal) -> Said:
    listed = sa.select(jobs.c.id, jobs.c.kind, jobs.c.name).where(removal.jobs).order_by(jobs.c.created_at.desc())
    if not (found := store.records.rows(listed)):
        return
    which = f"{counted(len(found), 'job')} on the {noun} ({_titles(found)})"
    on_them = shares.c.job.in_(sa.select(jobs.c.id).where(removal.jobs))
    if removal.with_jobs:
        yield "goes", "job", found, f"{which}, with the results."
        if links := store.shares.live(on_them):
            yield "breaks", "share", links, f"{counted(len(links), 'shared link')} will stop working."
        return
    yield "stays", "job", found, f"{which}. The results still hold {_HELD[noun]}."
    yield "breaks", "job", found, f"The jobs on the {noun} can no longer {_LOST[noun]}."
    if noun == "database" and (links := store.shares.live(on_them, shares.c.shows_rows)):
        yield "breaks", "share", links, f"{counted(len(links), 'shared link')} will still open, but show no rows."


def _files(store: Store, noun: Noun, ids: sa.Select | list[str]) -> Sequence[Row]:
    return store.records.rows(TABLES[noun].select().where(TABLES[noun].c.id.in_(ids)))


def _sized(noun: Noun, file: Row) -> str:
    return f"The {noun} {file['name']} ({decimal(file['bytes'])})"


def _titles(found: Sequence[Row]) -> str:
    titles = Counter(f"“{job['name']}”" if job["name"] else noun_of(job["kind"]) for job in found)
    named = [title if count == 1 else f"{title}, {count} times" for title, count in titles.items()]
    return "; ".join(named[:_MOST_NAMED]) + "; and more" * (len(named) > _MOST_NAMED)


def _refusal(store: Store, check: Callable[[sa.Connection], None]) -> str | None:
    try:
        with store.records.engine.connect() as connection:
            check(connection)
    except ServiceError as error:
        return str(error)
    return None


def _gathered(question: str, said: Said, refusal: str | None) -> Consequences:
    fates: dict[str, list[Consequence]] = {"goes": [], "stays": [], "breaks": []}
    for fate, kind, records, text in said:
        fates[fate].append(Consequence(kind=kind, ids=[record["id"] for record in records], text=text))
    return Consequences(question=question, refusal=refusal, **fates)
