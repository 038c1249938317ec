"""Errors and warnings name an option as a program would. For the dashboard, they name it by its label."""

import json
import re
from functools import cache
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from whyview.service.http.forms import controls

HEADER = "Whyview-Page"

_UPLOADS = {
    "state_dict": "Checkpoint",
    "stypes": "Column types",
    "verify": "Outputs to check against",
    "tables": "Schema file",
}
_OF_TASKS = {"entity", "item", "split", "where", "name", "k"}
"""Of these, only a flag means the option. In backquotes they are fields of a task file."""

_FLAG = r"(?<![\w-])--([a-z][a-z-]*)(?: ('[^']*'|\d+(?:,\d+)*|[a-z]+(?:-[a-z]+)*))?"
"""A flag, with what may be its value: a quoted text, numbers, or a word."""

_REFUSED = r"(?:(?<=^Bad request: )|(?<=^Bad option: )|(?<=; ))([a-z_]+)(?:\.\d+)?(?=: )"


@cache
def _labels() -> dict[str, str]:
    return {control["name"]: control["label"] for control in reversed(controls())} | _UPLOADS


def _flag(match: re.Match[str]) -> str:
    name, word = match[1].replace("-", "_"), match[2] or ""
    if name not in _labels():
        return match[0]
    choices = (choice for control in controls() if control["name"] == name for choice in control.get("choices", ()))
    value = next((label for each, label in choices if each == word), word if re.match(r"['\d]", word) else None)
    return f"“{_labels()[name]}” {word if value is None else f'set to {value}'}".strip()


def _field(match: re.Match[str]) -> str:
    return f"“{_labels()[match[1]]}”" if match[1] in _labels().keys() - _OF_TASKS else match[0]


def in_page_words(text: str) -> str:
    text = re.sub(r"Add verify=val_loader to .* to import-model\.", "Import it again with --verify.", text)
    text = re.sub(_REFUSED, _field, re.sub(r"`([a-z_]+)`", _field, re.sub(_FLAG, _flag, text)))
    return re.sub(r"^Bad (request|option): (?=“)", "", text)


def _reworded(part: Any, names: tuple[str, str] = ("", "")) -> Any:
    """`names` are those of the two innermost fields that hold `part`."""
    if isinstance(part, dict):
        return {name: _reworded(value, (names[1], name)) for name, value in part.items()}
    if isinstance(part, list):
        return [_reworded(item, names) for item in part]
    is_message = names[1] in ("warnings", "notice") or names == ("error", "message")
    return in_page_words(part) if is_message and isinstance(part, str) else part


class PageWords:
    """Rewords the JSON answers to requests that carry `HEADER`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        held: list[Message] = []

        async def reword(message: Message) -> None:
            starts = message["type"] == "http.response.start"
            if not (held or (starts and Headers(scope=message).get("content-type") == "application/json")):
                return await send(message)
            held.append(message)
            if not starts and not message.get("more_body"):
                body = b"".join(part.get("body", b"") for part in held[1:])
                body = body and json.dumps(_reworded(json.loads(body))).encode()
                MutableHeaders(scope=held[0])["content-length"] = str(len(body))
                await send(held[0])
                await send({"type": "http.response.body", "body": body})

        is_page = scope["type"] == "http" and HEADER in Headers(scope=scope)
        await self._app(scope, receive, reword if is_page else send)
