"""What an analysis says of itself. Its command, function, client method, routes and form all follow. No torch here."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo


@dataclass(frozen=True)
class Input:
    """An argument beside the options. Python takes it by position too, and `from_flag` makes it of a flag's text.

    `field` is a pydantic `Field`.
    """

    name: str
    annotation: Any
    field: Any
    metavar: str
    from_flag: Callable[[str], object]


@dataclass(frozen=True)
class Appearance:
    """How the dashboard presents a kind of job. Any text that is left empty follows from the kind's name.

    Attributes:
        noun, doing: what a job is called in the list, and while it runs.
        title, button: what the form calls it, and what starts it.
        main: the options that are in view. The others are under "More options".
        preset: options to which the form gives another default.
    """

    noun: str = ""
    doing: str = ""
    title: str = ""
    button: str = ""
    main: tuple[str, ...] = ()
    preset: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """An entry of `whyview.registry`.

    Attributes:
        name: of the command, the function and the kind of job.
        collection: the name of its routes under /v1.
        summary: what it does, as a phrase in the imperative.
        function: `(subject, *inputs, options, progress)`, with a subject for each of `models`. It is in the API's
            process too, so it must not import torch until it is called.
        show: prints the result as text. It also gets `switches`, the flags that only change that text, by name.
        formats: the result as text for programs, beside JSON. "sql", "core" and "html" get routes too.
        warnings: what goes to stderr beside the result in a format.
        passed: whether the command exits with 0, and not 1.
        is_short: whether these options take about as long as a person waits after a click.
        unused: the options that play no part, and so get no flag.
        example: a request's own fields, for the OpenAPI document.
    """

    name: str
    collection: str
    summary: str
    options: type[BaseModel]
    result: type[BaseModel]
    function: Callable[..., BaseModel]
    models: int = 1
    inputs: tuple[Input, ...] = ()
    show: Callable[..., None] = lambda result: print(result.summary)
    switches: Mapping[str, str] = field(default_factory=dict)
    formats: Mapping[str, Callable[[Any], str]] = field(default_factory=dict)
    warnings: Callable[[Any, str], Iterable[str]] = lambda result, format: getattr(result, "warnings", ())
    passed: Callable[[Any], bool] = lambda result: True
    is_short: Callable[[Any], bool] = lambda options: False
    unused: tuple[str, ...] = ()
    example: Mapping[str, object] = field(default_factory=dict)
    appearance: Appearance = Appearance()

    @property
    def sentence(self) -> str:
        return f"{self.summary[0].upper()}{self.summary[1:]}."

    def published(self, call: Callable[..., Any], owner: str = "") -> Callable[..., Any]:
        """`call` under this analysis's name, with the inputs in its signature and the options in its docstring.

        `call` gets every argument by name. `owner` is the class of which it is to be a method.
        """
        parameters = list(inspect.signature(call).parameters.values())
        place = sum(parameter.kind is parameter.POSITIONAL_OR_KEYWORD for parameter in parameters)
        for each in reversed(self.inputs):
            default = inspect.Parameter.empty if each.field.is_required() else each.field.default
            kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
            parameters.insert(place, inspect.Parameter(each.name, kind, default=default, annotation=each.annotation))
        signature = inspect.Signature(parameters, return_annotation=self.result)

        @wraps(call)
        def function(*arguments: Any, **keywords: Any) -> Any:
            given = signature.bind(*arguments, **keywords).arguments
            options = given.pop("options", {})
            return call(**given, **options)

        fields = {each.name: each.field for each in self.inputs} | self.options.model_fields
        lines = (f"    {name}: {info.description}" for name, info in fields.items() if is_offered(info))
        function.__doc__ = "\n".join([self.sentence, "", "Args:", *lines])
        function.__name__, function.__qualname__ = self.name, f"{owner}.{self.name}".lstrip(".")
        function.__signature__ = signature  # type: ignore[attr-defined]
        return function


def is_offered(option: FieldInfo) -> bool:
    """A deprecated option is still read, so that whoever gives it can be told what to do."""
    return not (isinstance(option.json_schema_extra, dict) and option.json_schema_extra.get("deprecated"))
