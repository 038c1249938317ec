"""What the dashboard knows of each kind of job: its route, its words, and a control for each of its options."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic.fields import FieldInfo

from whyview.explainers.analysis import is_offered
from whyview.service.jobs.kinds import KINDS, Kind, noun_of
from whyview.service.jobs.requests import NO_OPTIONS

_SUBJECT = ("source", "database", "task", "model", "other_model")


@cache
def kinds_module() -> str:
    """The text of a JavaScript module."""
    return f"export const KINDS = {json.dumps({name: _described(kind) for name, kind in KINDS.items()})};\n"


@cache
def controls() -> list[dict[str, Any]]:
    """Those of every kind of job."""
    return [control for kind in map(_described, KINDS.values()) for control in (*kind["main"], *kind["more"])]


def _described(kind: Kind) -> dict[str, Any]:
    page, analysis, word = kind.appearance, kind.analysis, kind.name.capitalize()
    schemas, fields = kind.request.model_json_schema()["properties"], kind.request.model_fields
    left_out = (*_SUBJECT, *NO_OPTIONS, *(analysis.unused if analysis else ()))
    # A class's own options are more to the point than those that it inherits.
    names = dict.fromkeys(name for part in kind.request.__mro__ for name in vars(part).get("__annotations__", ()))
    offered = [name for name in names if name in fields and name not in left_out and is_offered(fields[name])]
    controls = {name: _control(name, schemas[name], fields[name], page.preset) for name in offered}
    in_view = [*page.main, *(name for name in offered if controls[name]["required"] and name not in page.main)]
    return {
        "collection": kind.collection,
        "noun": noun_of(kind.name),
        "doing": page.doing or f"Running {kind.name}",
        # A form has no place for a required input, such as a file of views.
        "inForm": analysis is not None and not any(each.field.is_required() for each in analysis.inputs),
        "title": page.title or (kind.request.__doc__ or word).rstrip("."),
        "button": page.button or word,
        "twoModels": "other_model" in fields,
        "formats": list(analysis.formats if analysis else ()),
        "preset": dict(page.preset),
        "defaults": {name: schemas[name].get("default") for name in page.preset},
        "main": [controls[name] for name in in_view],
        "more": [controls[name] for name in offered if name not in in_view],
    }


def _control(name: str, schema: dict[str, Any], option: FieldInfo, preset: Mapping[str, object]) -> dict[str, Any]:
    """`choices` has values with their labels, the default first. `attributes` are those of an <input>."""
    kinds = [part for part in schema.get("anyOf", [schema]) if part.get("type") != "null"]
    kind, default = kinds[0], preset.get(name, schema.get("default"))
    label = option.title or name.replace("_", " ").capitalize()
    control = {"name": name, "label": label, "hint": option.description, "required": option.is_required()}
    labels = {True: "Yes", False: "No"} if kind.get("type") == "boolean" else {v: v for v in kind.get("enum", ())}
    if labels := labels | schema.get("x-labels", {}):
        choices = sorted(labels.items(), key=lambda choice: choice[0] != default)
        return control | {"choices": [(None, "Default")] * (default is None) + choices}
    attributes: dict[str, object] = {
        "placeholder": ", ".join(map(str, default)) if isinstance(default, list) else default
    }
    if schema.get("examples") and not attributes["placeholder"]:
        attributes["placeholder"] = f"such as {schema['examples'][0]}"
    # A browser's number loses the last digits of a large seed, and cannot be a word such as "all".
    if kind.get("type") == "integer" and (len(kinds) > 1 or kind.get("exclusiveMaximum", 0) > 2**53):
        attributes["pattern"] = "|".join([r"-?\d+", *(part["const"] for part in kinds if "const" in part)])
    elif kind.get("type") in ("integer", "number"):
        step = 1 if kind["type"] == "integer" else "any"
        attributes |= {"type": "number", "step": step, "min": kind.get("minimum"), "max": kind.get("maximum")}
    return control | {"isList": kind.get("type") == "array", "attributes": attributes}
