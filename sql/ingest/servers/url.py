"""The URL of a database server. It prints without its password."""

import re
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import unquote

from whyview.sql.errors import WhyviewError

Dialect = Literal["postgres", "mysql"]

_SCHEMES: dict[str, Dialect] = {"postgresql": "postgres", "postgres": "postgres", "mysql": "mysql", "mariadb": "mysql"}

# People paste passwords with @, / and ? unescaped, so the last @ ends one, unless that is in an option's value.
_URL = re.compile(
    r"(?P<scheme>\w+)(\+\w+)?://((?P<user>[^:/?]*)(:(?!\d+/[^@]*\?[^@]*=)(?P<password>.*))?@)?"
    r"(?P<address>[^/?]*)(/(?P<database>[^?]*))?(\?(?P<options>.*))?",
    re.S,
)


@dataclass(frozen=True)
class ServerUrl:
    """`address` is the host and the port as they were written. The other parts are decoded."""

    dialect: Dialect
    title: str
    user: str
    address: str
    database: str
    password: str | None = field(repr=False)
    options: dict[str, str] = field(repr=False)

    def __str__(self) -> str:
        return self.title

    def scrubbed(self, message: str) -> str:
        """A driver's message, on one line and without the password."""
        message = " ".join(message.split())
        return re.sub(rf"(?<!\w){re.escape(self.password)}(?!\w)", "***", message) if self.password else message


def server_url(source: object) -> ServerUrl | None:
    """`source` as a URL, or None if it is a path.

    >>> print(server_url("postgresql+psycopg://ann:p@ss/w@db:5432/shop?sslmode=require"))
    postgresql://ann@db:5432/shop
    """
    if not isinstance(source, str) or not (start := re.match(r"\s*([\w+:.-]{2,})://", source)):
        return None
    found = _URL.fullmatch(source.strip())
    if found is None or found["scheme"].lower() not in _SCHEMES:
        raise WhyviewError(
            f"whyview reads no {start[1]}:// URL. Give postgresql://USER@HOST/DATABASE, mysql://USER@HOST/DATABASE "
            "or a path."
        )
    if not all(re.fullmatch(r"(\[.*\]|[^:]*)(:\d{1,5})?", host) for host in found["address"].split(",")):
        raise WhyviewError("The URL's port is no number. Write it as SCHEME://USER:PASSWORD@HOST:PORT/DATABASE.")
    pairs = (option.partition("=") for option in (found["options"] or "").split("&") if option)
    options = {unquote(name): unquote(value) for name, _, value in pairs}
    password = options.pop("password", found["password"] and unquote(found["password"]))
    user, database = found["user"] or "", found["database"] or ""
    title = f"{found['scheme']}://{user and user + '@'}{found['address']}/{database}"
    dialect = _SCHEMES[found["scheme"].lower()]
    return ServerUrl(dialect, title, unquote(user), found["address"], unquote(database), password, options)
