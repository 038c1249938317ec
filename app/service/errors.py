"""The service's errors: a code, a message, and the HTTP status that goes with the code."""

from whyview.sql.errors import WhyviewError

_STATUS = {
    "bad_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "conflict": 409,
    "database_changed": 409,
    "database_locked": 409,
    "too_large": 413,
    "unsupported_media_type": 415,
    "busy": 429,
    "internal_error": 500,
    "unavailable": 503,
    "storage_failed": 507,
}


class ServiceError(WhyviewError):
    """An error whose code is a value, so that it can cross a pipe or rest in a job's record."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def status_of(code: str) -> int:
    """The HTTP status for `code`. Whatever else is wrong with a request is a 422."""
    return _STATUS.get(code, 422)


def code_of(status: int) -> str:
    return next((code for code, known in _STATUS.items() if known == status), "bad_request")


def variable(setting: str) -> str:
    """The environment variable behind a field of `Settings`."""
    return f"WHYVIEW_{setting.upper()}"


def over_limit(finding: str, limit: float, setting: str, code: str = "limit_exceeded", unit: str = "") -> ServiceError:
    """An error that names the limit and the setting that moves it.

    >>> str(over_limit("The request asks for 9 samples", 5, "max_samples"))
    "The request asks for 9 samples, and the server's limit is 5. Stay within it, or raise WHYVIEW_MAX_SAMPLES."
    """
    mend = f"Stay within it, or raise {variable(setting)}."
    return ServiceError(code, f"{finding}, and the server's limit is {limit:,.12g}{unit}. {mend}")


def storage_failed(error: OSError) -> ServiceError:
    return ServiceError(
        "storage_failed",
        f"The server could not write a file: {error.strerror or error}. Free some space there, and send it again.",
    )


def needs_extra(what: str) -> WhyviewError:
    return WhyviewError(f"{what} needs packages that are not installed. Run `pip install 'whyview[team]'`.")
