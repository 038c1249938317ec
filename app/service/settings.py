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

    max_upload_bytes: Count = Field(2 * GiB, description="The size of a multipart request.")
    max_request_bytes: Count = Field(2 * MiB, description="The size of a JSON request, or of a form's text.")
    max_unpacked_bytes: Count = Field(GiB, description="The size of a bundle, a checkpoint or a source once unpacked.")
    max_database_cells: Count = Field(10**10, description="Rows times columns, over a database's tables.")
    max_parameters: Count = Field(250_000_000, description="A model's parameters.")
    max_channels: Count = Field(2048, description="A model's width.")
    max_layers: Count = Field(16, description="A model's depth.")
    max_neighbors: Count = Field(4096, description="The neighbours that a model samples for one node.")
    max_sql_length: Count = Field(200_000, description="The characters in a task's query or a script of views.")
    max_sql_depth: Count = Field(100, description="The levels in the syntax tree of a statement.")
    max_instances: Count = Field(50_000, description="The instances of a job, 'all' included.")
    max_task_instances: Count = Field(20_000_000, description="The instances of a task, over all its splits.")
    max_samples: Count = Field(200, description="The perturbed databases of a job.")
    max_option_value: Count = Field(10_000, description="Any other whole-number option, and the length of a list.")
    max_page_rows: Count = Field(100_000, description="The rows in one page of a view.")
    max_queued_jobs: Count = Field(1000, description="The jobs that wait for a worker.")
    max_job_seconds: Seconds = Field(3600, description="The time of one attempt at a job.")
    max_query_seconds: Seconds = Field(30, description="The time to check a request or to read a page of rows.")
    max_wait_seconds: Seconds = Field(600, description="How long a request is held open for a job to end.")


class Settings(RequestLimits, BaseSettings):
    """Everything that can be configured. docs/settings.md describes each field."""

    model_config = SettingsConfigDict(env_prefix="WHYVIEW_", env_ignore_empty=True, frozen=True)

    workspace: Path = Path("whyview-workspace")
    data_folder: Path | None = None
    records_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    keep_jobs_seconds: Seconds | None = None

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    token: SecretStr | None = None
    allowed_hosts: Names = ()
    cors_origins: Names = ()
    embedders: Names = ("hash",)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    workers: int = Field(1, ge=0, le=256)
    device: str = Field("auto", pattern=r"^(auto|cpu|cuda(:\d+)?)$")
    short_job_seconds: float = Field(30, ge=0, le=10**8)
    max_attempts: Count = 3
    lease_seconds: Seconds = Field(30, ge=2)
    warm_bytes: int = Field(2 * GiB, ge=0)
    warm_seconds: Seconds = 300
    worker_memory_bytes: Count | None = None
    readers: Count = 4
    reader_memory_bytes: Count = 2 * GiB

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
