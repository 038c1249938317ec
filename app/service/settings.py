"""The settings of `serve` and `worker`, each read from the variable WHYVIEW_<NAME>."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal

import psutil
from pydantic import BaseModel, BeforeValidator, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from whyview.service.errors import variable
from whyview.sql.errors import WhyviewError

MiB = 2**20
GiB = 2**30


def _split(value: object) -> object:
    return tuple(filter(None, map(str.strip, value.split(",")))) if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, le=10**8)]


class RequestLimits(BaseModel):
    """What a client may ask of this server."""

    max_upload_bytes: Count = Field(2 * GiB, description="The size of a multipart request (413).")
    max_request_bytes: Count = Field(2 * MiB, description="The size of a JSON request, or of a form's text (413).")
    max_unpacked_bytes: Count = Field(GiB, description="A bundle, a checkpoint or a source once unpacked (413).")
    max_database_cells: Count = Field(10**10, description="Rows times columns, over a database's tables (413).")
    max_parameters: Count = Field(250_000_000, description="A model's parameters, uploaded or to be trained.")
    max_channels: Count = Field(2048, description="Each width in a model, uploaded or trained.")
    max_layers: Count = Field(16, description="Each depth in a model. A training has at most 8 layers anyway.")
    max_neighbors: Count = Field(4096, description="The neighbours that a model samples for one node.")
    max_sql_length: Count = Field(200_000, description="The characters in any SQL or other text of a request.")
    max_sql_depth: Count = Field(100, description="The levels in the syntax tree of a statement.")
    max_instances: Count = Field(50_000, description="The instances of a job, 'all' included.")
    max_task_instances: Count = Field(20_000_000, description="The instances of a task, over all its splits.")
    max_samples: Count = Field(200, description="The perturbed databases of a job.")
    max_option_value: Count = Field(10_000, description="A list's length, and any other number but a seed or size.")
    max_page_rows: Count = Field(100_000, description="The rows in one page of a view.")
    max_queued_jobs: Count = Field(1000, description="The jobs that wait for a worker (429).")
    max_job_seconds: Seconds = Field(3600, description="The time of one attempt at a job.")
    max_query_seconds: Seconds = Field(30, description="The time to check a request or an upload, or to read rows.")
    max_wait_seconds: Seconds = Field(600, description="How long a request is held open for a job to end.")


class Settings(RequestLimits, BaseSettings):
    """Everything that can be configured. docs/settings.md is generated from the fields' descriptions."""

    model_config = SettingsConfigDict(
        env_prefix="WHYVIEW_", env_ignore_empty=True, frozen=True, use_attribute_docstrings=True
    )

    workspace: Path = Path("whyview-workspace")
    """The folder for uploads and, with SQLite, the records."""
    data_folder: Path | None = None
    """A folder whose databases clients may register instead of uploading. It is only read."""
    records_url: SecretStr | None = None
    """`postgresql://USER:PASSWORD@HOST/NAME` or `sqlite:///FILE`. Without it, SQLite in the workspace."""
    broker_url: SecretStr | None = None
    """`redis://HOST:6379/0` or `rediss://...` sends jobs to Celery workers."""
    keep_jobs_seconds: Seconds | None = None
    """How long a job and its result stay after it has ended, if not for ever. Databases, models and sources stay."""

    host: str = "127.0.0.1"
    """The address to listen on. Any but a loopback address needs a token."""
    port: int = Field(8000, ge=0, le=65535, description="With 0, a free port is chosen and logged.")
    token: SecretStr | None = None
    """The administrator's API token. `--server` and the Python client read theirs from it too."""
    allowed_hosts: Names = ()
    """Host names, without ports, to answer to besides loopback. With a token, an empty list allows any."""
    cors_origins: Names = ()
    """Origins whose pages may call the API, such as `https://dash.example.com`, or `*`."""
    embedders: Names = ("hash",)
    """The text embedders that a model may name. Any but `hash` is a folder or a download that workers will load."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """`debug` adds a line for each successful GET. Also `warning` and `error`."""

    workers: int = Field(1, ge=0, le=256, description="Workers that `serve` starts when there is no broker.")
    device: str = Field("auto", pattern=r"^(auto|cpu|cuda(:\d+)?)$", description="`auto`, `cpu` or `cuda:N`.")
    short_job_seconds: float = Field(30, ge=0, le=10**8)
    """How long a job may run in a worker's short lane before it is queued with the others. 0 turns that lane off."""
    max_attempts: Count = Field(3, description="How often a job may lose its worker before it fails.")
    lease_seconds: Seconds = Field(30, ge=2, description="How long a worker may be silent and keep its job.")
    warm_bytes: int = Field(2 * GiB, ge=0, description="The models and graphs that a worker keeps between jobs.")
    warm_seconds: Seconds = 300
    """How long an unused model stays loaded. Until then, its database is locked against writers."""
    worker_memory_bytes: Count | None = None
    """The resident memory at which a job is ended with `memory_limit`. Without it, 3/4 of the machine's."""
    readers: Count = Field(4, description="The most processes that check uploads and tasks, and that read rows.")
    reader_memory_bytes: Count = Field(2 * GiB, description="The resident memory at which such a process is ended.")

    @property
    def worker_memory(self) -> int:
        return self.worker_memory_bytes or psutil.virtual_memory().total * 3 // 4

    @field_validator("workspace", "data_folder")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        return path and path.expanduser().resolve()

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not all("!" <= character <= "~" for character in token.get_secret_value()):
            raise ValueError("a token is made of ASCII letters, digits and punctuation")
        return token

    @field_validator("broker_url")
    @classmethod
    def _redis(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not url.get_secret_value().startswith(("redis://", "rediss://")):
            raise ValueError("the broker is Redis, so its URL begins with redis:// or rediss://")
        return url


def read_settings(**overrides: object) -> Settings:
    """The environment's settings, under those of `overrides` that are not None."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        source = variable(name) if overrides.get(name) is None else f"--{name}"
        raise WhyviewError(f"Bad setting {source}: {first['msg'].removeprefix('Value error, ')}.") from None


def is_loopback(host: str) -> bool:
    """Whether the name or address `host` can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
