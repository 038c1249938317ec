"""What a program written against a release would miss today. Each function returns one line for each loss."""

import argparse
import inspect


def commands(parser):
    (subparsers,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return subparsers.choices


def lost_flags(released, parser):
    now = {name: command._option_string_actions for name, command in commands(parser).items()}
    return [f"{name} {flag}" for name, flags in released.items() for flag in flags if flag not in now.get(name, ())]


def lost_calls(released, owner):
    """`released` has the parameter names of each function of `owner`, in order."""
    lost = []
    for name, before in released.items():
        if not hasattr(owner, name):
            lost.append(name)
            continue
        now = inspect.signature(getattr(owner, name)).parameters
        lost += [f"{name}({parameter})" for parameter in before if parameter not in now]
        for place, parameter in enumerate(now.values()):
            if parameter.name in before:
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD and before.index(parameter.name) != place:
                    lost.append(f"{name}({parameter.name}) has moved")
            elif parameter.default is parameter.empty and not str(parameter).startswith("*"):
                lost.append(f"{name}({parameter.name}) is now required")
    return lost


def lost_http(released, current):
    """Both are OpenAPI documents. An input that was absent or optional must not be required now."""
    before, now = set(_facts(released)), set(_facts(current))
    places = {place for place, _ in before}
    lost = [f"{place} {fact}".strip() for place, fact in before - now if not fact.startswith("requires")]
    added = [f"{place} now {fact}" for place, fact in now - before if fact.startswith("requires") and place in places]
    return sorted(lost + added)


def _facts(document):
    """(place, fact) for every route, parameter and field, with each type and each listed value that it may have."""

    def fields(schema, place, is_input, inside=()):
        yield place, ""
        if (reference := schema.get("$ref")) and reference not in inside:
            target = document["components"]["schemas"][reference.rpartition("/")[2]]
            yield from fields(target, place, is_input, (*inside, reference))
        if "type" in schema:
            yield place, f"as {schema['type']}"
        for value in [schema["const"]] if "const" in schema else schema.get("enum", ()):
            yield place, f"= {value}"
        if is_input:
            yield from ((place, f"requires {name}") for name in schema.get("required", ()))
        parts = [(f".{name}", part) for name, part in schema.get("properties", {}).items()]
        parts += [("", part) for key in ("anyOf", "oneOf", "allOf") for part in schema.get(key, ())]
        parts += [("[]", schema[key]) for key in ("items", "additionalProperties") if isinstance(schema.get(key), dict)]
        for step, part in parts:
            yield from fields(part, place + step, is_input, inside)

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route, ""
            yield route, f"named {operation['operationId']}"
            for parameter in operation.get("parameters", ()):
                yield from fields(parameter["schema"], f"{route} {parameter['in']} {parameter['name']}", True)
                if parameter.get("required"):
                    yield route, f"requires {parameter['name']}"
            for status, body in {"request": operation.get("requestBody", {}), **operation["responses"]}.items():
                yield f"{route} {status}", ""
                for media_type, content in body.get("content", {}).items():
                    yield from fields(content.get("schema", {}), f"{route} {status} {media_type} ", status == "request")
