"""A client for `whyview serve`. It imports no torch."""

import hashlib
import io
import logging
import os
import re
import tempfile
import time
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar
from urllib.parse import quote

import httpx
import pyarrow as pa
from pydantic_core import to_json

from whyview.explainers.analysis import Analysis
from whyview.explainers.results.distillation import Distillation
from whyview.explainers.results.evaluation import Evaluation
from whyview.explainers.results.result import Audit, Comparison, Difference, Result
from whyview.registry import ANALYSES
from whyview.sql.catalog.connection import attach, connected
from whyview.sql.errors import WhyviewError, first_line, unknown
from whyview.sql.files import PathLike, existing_file
from whyview.sql.progress import Progress, silent
from whyview.sql.yaml_files import read_yaml

logger = logging.getLogger(__name__)

TaskArgument = PathLike | Mapping[str, Any]
"""The name of a task stored with the database, the path of a task file, or such a file's content."""

Json = dict[str, Any]
Answer = TypeVar("Answer", covariant=True)

_POLL_SECONDS = 0.5


class ServerError(WhyviewError):
    """The server refused a request, or a job did not succeed. `code` and the message are the server's."""

    def __init__(self, code: str, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.status = status


class AnalysisMethod(Protocol[Answer]):
    """What type checkers see of a method that is made from the registry. `options` may include `progress`."""

    def __call__(
        self, database: PathLike, model: PathLike, task: TaskArgument, *inputs: Any, **options: Any
    ) -> Answer: ...


class Client:
    """A connection to a whyview server, with a method for each analysis.

    Where a method takes a database or a model, give an id or a file. A file is uploaded unless the
    server has it already.

    Args:
        url: such as "http://127.0.0.1:8000".
        token: the server's API token; by default the variable WHYVIEW_TOKEN.
        patience: for how many seconds to keep asking after a job while the server is away.
    """

    explain: AnalysisMethod[Result]
    score: AnalysisMethod[Result]
    audit: AnalysisMethod[Audit]
    evaluate: AnalysisMethod[Evaluation]
    distill: AnalysisMethod[Distillation]
    compare: AnalysisMethod[Comparison]

    def __init__(self, url: str = "http://127.0.0.1:8000", token: str | None = None, patience: float = 60) -> None:
        token = (token or os.environ.get("WHYVIEW_TOKEN", "")).strip()
        if not (token.isascii() and token.isprintable()):
            raise WhyviewError("An API token is made of ASCII letters, digits and punctuation. Check the one given.")
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL as error:
            raise WhyviewError(f"{url!r} is not a server's URL ({error}). Write http://HOST:PORT.") from None
        self._patience = patience
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=httpx.Timeout(900, connect=10),
            # A proxy's localhost is not ours.
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),
        )

    def add_database(self, path: PathLike) -> str:
        """Upload a DuckDB file and return its id."""
        file = existing_file(path, "database")
        # Holding it open reports a writer, and keeps one out while the file is read.
        with tempfile.TemporaryDirectory(prefix="whyview-") as scratch, connected(scratch) as connection:
            attach(connection, file, "uploaded", read_only=True)
            if file.with_name(f"{file.name}.wal").exists():
                raise WhyviewError(f"{file} has changes that are only in its .wal file. Open it and run CHECKPOINT.")
            return self._upload("/v1/databases", file)

    def register_database(self, path: str) -> str:
        """The id of the database at `path` in the server's data folder."""
        return self._send("POST", "/v1/databases", json={"path": path}).json()["id"]

    def add_model(self, path: PathLike) -> str:
        """Upload a bundle and return its id."""
        if not isinstance(path, str | os.PathLike):
            raise WhyviewError(
                f"A server takes a bundle's file or id, not a {type(path).__name__}, since no code travels over HTTP. "
                "Install your module there as a model type, and write its bundle with whyview.save_bundle."
            )
        return self._upload("/v1/models", existing_file(path, "model"))

    def import_model(
        self,
        database: PathLike,
        task: TaskArgument,
        state_dict: PathLike,
        stypes: PathLike,
        *,
        verify: PathLike | None = None,
        **settings: Any,
    ) -> str:
        """Import a RelBench checkpoint on the server and return the model's id. `settings` are `aggr` and so on."""
        return self._import(database, task, {"state_dict": state_dict, "stypes": stypes, "verify": verify}, settings)

    def import_features(
        self,
        database: PathLike,
        task: TaskArgument,
        features: PathLike,
        estimator: PathLike,
        *,
        verify: PathLike | None = None,
        **settings: Any,
    ) -> str:
        """The same for the files of a feature query and its estimator. `settings` are `dialect` and `name`."""
        return self._import(database, task, {"features": features, "estimator": estimator, "verify": verify}, settings)

    def _import(self, database: PathLike, task: TaskArgument, paths: dict[str, Any], settings: dict[str, Any]) -> str:
        fields = {"database": self._database(database), "task": _task(task), **settings}
        data = {name: v if isinstance(v, str) else to_json(v).decode() for name, v in fields.items() if v is not None}
        with ExitStack() as stack:
            files = {n: stack.enter_context(existing_file(p, n).open("rb")) for n, p in paths.items() if p is not None}
            model = self._send("POST", "/v1/models", data=data, files=files).json()
        _repeat_warnings(model)
        return model["id"]

    def schema(self, database: PathLike) -> Json:
        """A database's tables, keys and stored tasks."""
        return self._send("GET", f"/v1/databases/{self._database(database)}/schema").json()

    def diff(
        self, database: PathLike, first: PathLike, second: PathLike, task: TaskArgument, **options: Any
    ) -> Difference:
        """`whyview.diff`, on the server. `explanations`, the ids of two finished jobs, spare the searches."""
        return Difference.model_validate(self.run("diff", database, first, task, other_model=second, **options))

    def run(
        self,
        kind: str,
        database: PathLike,
        model: PathLike,
        task: TaskArgument,
        *,
        progress: Progress = silent,
        **options: Any,
    ) -> Json:
        """Submit a job and wait for its result. Ctrl-C cancels the job, unless someone else asked for it first."""
        progress("Uploading", 0.0)
        answer = self._submit(kind, database, model, task, options)
        job_id = answer.json()["id"]
        try:
            return self.wait(job_id, progress)
        except KeyboardInterrupt:
            if answer.headers.get("Whyview-Job") == "new":
                with suppress(WhyviewError):
                    self.cancel(job_id)
            raise

    def submit(self, kind: str, database: PathLike, model: PathLike, task: TaskArgument, **options: Any) -> str:
        """Queue the analysis `kind`, such as "explain", and return its id."""
        return self._submit(kind, database, model, task, options).json()["id"]

    def wait(self, job_id: str, progress: Progress = silent) -> Json:
        """The job's result, once it has one. The server may restart meanwhile."""
        heard = time.monotonic()
        while True:
            try:
                job = self._send("GET", _job_path(job_id), params={"wait": _POLL_SECONDS}).json()
            except ServerError as error:
                away = error.code == "unreachable" or error.status in (500, 502, 503, 504)
                if not away or time.monotonic() > heard + self._patience:
                    raise
                time.sleep(_POLL_SECONDS)
                continue
            heard = time.monotonic()
            if job["status"] == "succeeded":
                return job["result"]
            if job["status"] == "failed":
                raise ServerError(job["error"]["code"], job["error"]["message"])
            if job["status"] == "cancelled":
                raise ServerError("cancelled", f"The job {job_id} was cancelled. Submit it again to run it.")
            progress(job.get("waits_for") or job["progress"]["stage"], job["progress"]["done"])

    def job(self, job_id: str) -> Json:
        """The job as it is now."""
        return self._send("GET", _job_path(job_id)).json()

    def jobs(self, **filters: str | int | Sequence[str]) -> Json:
        """A page of jobs. The filters are kind, status, database, model, task, search, limit and offset."""
        return self._send("GET", "/v1/jobs", params=filters).json()

    def cancel(self, job_id: str) -> None:
        self._send("POST", f"{_job_path(job_id)}/cancel")

    def delete(self, job_id: str) -> None:
        self._send("DELETE", _job_path(job_id))

    def rows(self, job_id: str, view: str, limit: int = 100, offset: int = 0, *, core: bool = False) -> pa.Table:
        """A page of the rows of one of a job's views, or of its core's."""
        path = self._part(job_id, f"views/{quote(view, safe='')}/rows", core)
        answer = self._send("GET", path, params={"format": "arrow", "limit": limit, "offset": offset, "core": core})
        return pa.ipc.open_stream(answer.content).read_all()

    def views(self, job_id: str, dialect: str = "duckdb", *, core: bool = False) -> str:
        """A job's views, or its core, as a script in `dialect`."""
        return self._send("GET", self._part(job_id, "views.sql", core), params={"dialect": dialect, "core": core}).text

    def dbt_files(
        self, job_id: str, dialect: str = "duckdb", *, core: bool = False, prefix: str = ""
    ) -> dict[str, str]:
        """By file name, a dbt model for each of a job's views, or of its core's, and a `sources.yml`.

        With a `prefix` before their names, they can join another export in one project.
        """
        wanted = {"dialect": dialect, "core": core, "prefix": prefix}
        answer = self._send("GET", self._part(job_id, "dbt.zip", core), params=wanted)
        with zipfile.ZipFile(io.BytesIO(answer.content)) as archive:
            return {name: archive.read(name).decode() for name in archive.namelist()}

    def report(self, job_id: str) -> str:
        """A job's report, as the text of one HTML file."""
        return self._send("GET", self._part(job_id, "report.html"), is_page=True).text

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _submit(
        self, kind: str, database: PathLike, model: PathLike, task: TaskArgument, options: Json
    ) -> httpx.Response:
        route, body = self._route(kind), {**options, "task": _task(task)}
        body |= {"model": self._model(model), "database": self._database(database)}
        if "other_model" in body:
            body["other_model"] = self._model(body["other_model"])
        answer = self._send("POST", route, content=to_json(body), headers={"Content-Type": "application/json"})
        _repeat_warnings(job := answer.json())
        if answer.headers.get("Whyview-Job") == "existing":
            logger.warning("The same request has been sent before, so this is its job, %s.", job["id"])
        return answer

    def _route(self, kind: str) -> str:
        routes = self._send("GET", "/v1/service").json()["kinds"]
        if kind not in routes:
            raise unknown("kind of job", kind, routes)
        return routes[kind]

    def _part(self, job_id: str, part: str, core: bool = False) -> str:
        """The path of something that only a job with views, or with a report, has."""
        job, needed = self.job(job_id), "html" if part == "report.html" else "sql"
        if job["kind"] not in (kinds := [name for name, analysis in ANALYSES.items() if needed in analysis.formats]):
            raise WhyviewError(f"The job {job_id} is a {job['kind']}. Give a job of the kind {' or '.join(kinds)}.")
        # An older server would ignore the parameter, and answer with all the views.
        if core and job["result"] and "core" not in job["result"].get("explanation", job["result"]):
            raise WhyviewError(f"The job {job_id} has no core. Ask for its views as they are.")
        return f"{self._route(job['kind'])}/{job['id']}/{part}"

    def _model(self, model: PathLike) -> str:
        return _as_id(model) or self.add_model(model)

    def _database(self, database: PathLike) -> str:
        return _as_id(database) or self.add_database(database)

    def _upload(self, route: str, path: Path) -> str:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            try:
                return self._send("GET", f"{route}/{digest}").json()["id"]
            except ServerError as error:
                if error.code != "not_found":
                    raise
            file.seek(0)
            return self._send("POST", route, files={"file": (path.name, file)}).json()["id"]

    def _send(self, method: str, path: str, is_page: bool = False, **arguments: Any) -> httpx.Response:
        server = self._http.base_url.copy_with(userinfo=b"")
        try:
            answer = self._http.request(method, path, **arguments)
        except httpx.HTTPError as error:
            message = f"Cannot reach {server}: {first_line(error)}. Check the URL, and that `whyview serve` runs there."
            raise ServerError("unreachable", message) from None
        is_data = not answer.content or "html" not in answer.headers.get("content-type", "html")
        if answer.is_success and (is_data or is_page):
            return answer
        try:
            problem = answer.json()["error"]
            code, message = problem["code"], problem["message"]
        except (ValueError, KeyError, TypeError):
            code = "bad_answer"
            message = f"{server} answered {answer.status_code}, but not as whyview does. Check the URL."
        raise ServerError(code, message, answer.status_code)


def _method(analysis: Analysis) -> Callable[..., Any]:
    def call(self: Client, database: PathLike, model: PathLike, task: TaskArgument, **options: Any) -> Any:
        return analysis.result.model_validate(self.run(analysis.name, database, model, task, **options))

    return analysis.published(call, "Client")


for _name, _analysis in ANALYSES.items():
    if not hasattr(Client, _name):
        setattr(Client, _name, _method(_analysis))


def _as_id(value: PathLike) -> str | None:
    is_id = isinstance(value, str) and re.fullmatch(r"[0-9a-f]{64}", value) and not os.path.exists(value)
    return str(value) if is_id else None


def _task(task: TaskArgument) -> str | Json:
    if isinstance(task, Mapping):
        return dict(task)
    path = Path(task)
    if isinstance(task, str) and path.suffix.lower() not in (".yaml", ".yml", ".json") and not os.path.isfile(path):
        return task
    document = read_yaml(path, "task file")
    return document if "name" in map(str.lower, map(str, document)) else {"name": path.stem, **document}


def _job_path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def _repeat_warnings(answer: Json) -> None:
    for warning in answer.get("warnings", ()):
        logger.warning("%s", warning)
