"""The errors that bad input raises. A message names the cause and the mend."""

import difflib
import re
from collections.abc import Iterable

from pydantic import ValidationError

# In a URL, also once a path has lost one of its slashes, and in an option.
_PASSWORD = re.compile(r"(?i)(\b(?:postgres|mysql|mariadb)[\w+]*:/+[^:\s]*:|://[^:/\s]*:)\S*(?=@)|\b(password=)[^&\s]*")


class WhyviewError(Exception):
    """Bad input. The CLI prints the message and exits 2; the API sends `code` with it."""

    code = "invalid_input"

    def __init__(self, message: object = "") -> None:
        """A URL given in a path's place is repeated in the message, so its password is taken out."""
        super().__init__(_PASSWORD.sub(r"\1\2***", str(message)))


class NotFoundError(WhyviewError):
    """A file, task, table or column that is not there."""

    code = "not_found"


class DatabaseLockedError(WhyviewError):
    """Another connection holds the DuckDB file for writing."""

    code = "database_locked"


class SchemaMismatchError(WhyviewError):
    """A model that does not fit the database or the task."""

    code = "schema_mismatch"


class UnsupportedSQLError(WhyviewError):
    """SQL outside the forms that whyview understands."""

    code = "unsupported_sql"


def unknown(what: str, name: str, known: Iterable[str]) -> NotFoundError:
    """An error for a name that is not among `known`, with the likeliest alternatives.

    >>> str(unknown("task", "dnf", ["driver-dnf"]))
    "Unknown task 'dnf'. Choose from: driver-dnf."
    """
    names = list(known)
    if not names:
        return NotFoundError(f"Unknown {what} {name!r}. There are none to choose from.")
    if len(names) > 12:
        close = difflib.get_close_matches(name, names, n=5, cutoff=0.0)
        return NotFoundError(f"Unknown {what} {name!r}. The closest are: {', '.join(close)}.")
    return NotFoundError(f"Unknown {what} {name!r}. Choose from: {', '.join(names)}.")


def first_line(error: BaseException) -> str:
    """A library's message without the query excerpt or the advice that follows it."""
    lines = str(error).strip().splitlines()
    return lines[0] if lines else type(error).__name__


def problems(error: ValidationError) -> str:
    """Pydantic's findings on one line, each behind the name of its field."""
    found = []
    for item in error.errors()[:5]:
        message = item["msg"].removeprefix("Value error, ")
        field = ".".join(map(str, item["loc"][:3]))
        found.append(f"{field}: {message}" if field else message)
    return "; ".join(found)
