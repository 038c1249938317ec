"""The YAML files that people write: reading them, and saying what is wrong with one."""

import difflib
import re
import unicodedata
from typing import Annotated, Any, ClassVar, Self

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike, read_text

FILE_VERSION = 1
"""The version of the schema file and of the task file."""


def _listed(value: Any) -> Any:
    return () if value is None else (value,) if isinstance(value, str | int) else value


def _known_version(value: Any) -> int:
    if not re.fullmatch(rf"{FILE_VERSION}(\.0*)?", str(value).strip()):
        raise ValueError(f"this whyview reads version {FILE_VERSION}, not {value}. Upgrade whyview, or mend the number")
    return FILE_VERSION


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
"""A list of names. A single one needs no brackets."""

Version = Annotated[int, BeforeValidator(_known_version)]

ANY_CASE = BeforeValidator(_word)


class Document(BaseModel):
    """A part of a file. Fields may be written in any letter case, and an unknown one is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _spell_fields(cls, given: Any) -> Any:
        fields = [field.alias or name for name, field in cls.model_fields.items()]
        if given is None:
            return {}
        if not isinstance(given, dict):
            if isinstance(given, cls):
                return given
            raise ValueError(f"expected lines of `field: value`, with fields from: {', '.join(fields)}")
        spelled = {}
        for key, value in given.items():
            name = re.sub(r"[-\s]", "_", str(key).strip().lower())
            if name not in fields:
                close = difflib.get_close_matches(name, fields, n=1)
                hint = f"Did you mean {close[0]!r}? " if close else ""
                raise ValueError(f"unknown field {key!r}. {hint}The fields are: {', '.join(fields)}")
            if name in spelled:
                raise ValueError(f"the field {name!r} is given twice")
            spelled[name] = value
        return spelled

    @classmethod
    def checked(cls, given: Any, what: str) -> Self:
        """`given` as a document. `what` names it in the error."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            found = []
            for item in error.errors()[:5]:
                message = "is missing" if item["type"] == "missing" else item["msg"].removeprefix("Value error, ")
                field = ".".join(map(str, item["loc"]))
                found.append(f"{field}: {message}" if field else message)
            raise WhyviewError(f"{what}: {'; '.join(found)}.") from None


class _Loader(yaml.SafeLoader):
    """Keeps scalars as text, so that the columns `no`, `on` and `007` keep their names."""

    yaml_implicit_resolvers: ClassVar[dict] = {  # type: ignore[misc]
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
                if key.tag.endswith(":null"):
                    key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


def read_yaml(path: PathLike, what: str) -> dict[str, Any]:
    """The mapping in a YAML or JSON file."""
    return parse_yaml(read_text(path, what), path, what)


def parse_yaml(text: str, path: PathLike, what: str) -> dict[str, Any]:
    """The mapping in `text`. `path` only says in errors where that came from."""
    text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    text = re.sub(r"(?m)^[ \t]+(?=\r?$)", "", text)
    try:
        documents = [found for found in yaml.load_all(text, _Loader) if found is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        mend = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        raise WhyviewError(f"{path}{line}: the {what} is not valid YAML: {error.problem}.{mend}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise WhyviewError(f"{path}: the {what} is not valid YAML: {str(error).splitlines()[0]}.") from None
    if not documents:
        raise WhyviewError(f"{path}: the {what} is empty.")
    if len(documents) > 1 or not isinstance(documents[0], dict):
        raise WhyviewError(f"{path}: a {what} is one YAML document with lines of `field: value`.")
    return documents[0]
