"""The URL of a database server. It prints without its password."""

import re
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import unquote

from whyview.sql.errors import WhyviewError

Dialect = Literal["postgres", "mysql"]

_SCHEMES: dict[str, Dialect] = {"postgresql": "postgres", "postgres": "postgres", "mysql": "mysql", "mariadb": "mysql"}

_FORM = (
    r"(?P<scheme>\w+)(\+\w+)?://((?P<user>[^:/?]*)(:(?P<password>{}))?@)?"
    r"(?P<address>[^/?&=]*)(/(?P<database>[^?]*))?(\?(?P<options>.*))?"
)
# People paste passwords with @, / and ? unescaped. An @ in an option's value then seems to end one, too.
_STANDARD, _PASTED = (re.compile(_FORM.format(password), re.S) for password in ("[^/?]*", ".*"))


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
    if start[1].partition("+")[0].lower() not in _SCHEMES:
        raise WhyviewError(
            f"whyview reads no {start[1]}:// URL. Give postgresql://USER@HOST/DATABASE, mysql://USER@HOST/DATABASE "
            "or a path."
        )
    parts = _only_reading(source.strip())
    pairs = (option.partition("=") for option in (parts["options"] or "").split("&") if option)
    options = {unquote(name): unquote(value) for name, _, value in pairs}
    password = options.pop("password", parts["password"] and unquote(parts["password"]))
    user, database = parts["user"] or "", parts["database"] or ""
    title = f"{parts['scheme']}://{user and user + '@'}{parts['address']}/{database}"
    dialect = _SCHEMES[parts["scheme"].lower()]
    return ServerUrl(dialect, title, unquote(user), parts["address"], unquote(database), password, options)


def _only_reading(text: str) -> re.Match[str]:
    """The reading that gives a valid URL. Where both do, they must agree on the host that gets the password."""
    standard, pasted = (_with_valid_ports(form.fullmatch(text)) for form in (_STANDARD, _PASTED))
    if (pasted := pasted or standard) is None:
        raise WhyviewError("The URL's port is no number. Write it as SCHEME://USER:PASSWORD@HOST:PORT/DATABASE.")
    # A database or an option whose name holds `@HOST/` is really the rest of a password.
    if standard is None or re.match(r"[^=]*@[^?]*/", text[standard.end("address") :]):
        return pasted
    # In HOST:PORT/DATABASE?user=a@b, a password would come only from misreading the port.
    if standard.span("address") == pasted.span("address") or not (standard["password"] or pasted["database"]):
        return standard
    raise WhyviewError(
        "The URL can be read in two ways, with different hosts. Write an @ as %40 unless it stands before the host, "
        "and a / or a ? in the password as %2F or %3F."
    )


def _with_valid_ports(reading: re.Match[str] | None) -> re.Match[str] | None:
    hosts = reading["address"].split(",") if reading else ()
    return reading if all(re.fullmatch(r"(\[.*\]|[^:]*)(:\d{1,5})?", host) for host in hosts) else None
