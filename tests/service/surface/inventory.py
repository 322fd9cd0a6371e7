"""All that a program can rely on, as subjects that each have a list of items.

An item is `name`, `name=value`, or `name!` for an input that must be given.
"""

import inspect
import json
import textwrap
from collections import defaultdict
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic_settings import BaseSettings

import notmf
import notmf_service
from notmf_service import cli, config

# These depend on the connection, or on the size of the reply.
_TRANSPORT_HEADERS = {
    "connection",
    "content-encoding",
    "content-length",
    "date",
    "server",
    "transfer-encoding",
    "vary",
}


def inventory(http, network):
    """`network` is fitted, and has had a batch since."""
    found = (
        *_routes(http.get("/openapi.json").json()),
        *_replies(http, network),
        *_metrics(http.get("/metrics").text),
        *_commands(typer.main.get_command(cli.app), "notmf"),
        *_variables(),
        *_python(notmf),
        *_python(notmf_service),
    )
    return {subject: list(dict.fromkeys(items)) for subject, items in found}


def breaks(released, current):
    """What is gone, has another value, or must now be given. Other additions are no break."""
    for subject, items in released.items():
        if (offered := current.get(subject)) is None:
            yield f"{subject} is gone"
            continue
        names = [item.partition("=")[0].rstrip("!") for item in offered]
        for item in items:
            if item.rstrip("!") not in (*offered, *names):
                yield f"{subject} has lost {item}"
        for item in offered:
            parent = item.rpartition(".")[0]  # The parts of a new field bind only those who use it.
            is_optional = parent in names and not {parent, f"{parent}!"} & set(items)
            if item.endswith("!") and item not in items and not is_optional:
                yield f"{subject} now requires {item[:-1]}"


def dumps(surface):
    """Subjects with the same long list share an entry."""
    entries = defaultdict(list)
    for subject, items in surface.items():
        entries[" ".join(items), len(items) > 10 or subject].append(subject)
    lines = (f"{', '.join(subjects)}: {items}" for (items, _), subjects in entries.items())
    whole_words = {"break_long_words": False, "break_on_hyphens": False}
    return "".join(
        textwrap.fill(line, 100, subsequent_indent="    ", **whole_words) + "\n" for line in lines
    )


def loads(text):
    lines = text.replace("\n    ", " ").splitlines()
    entries = (f"{line} ".partition(": ") for line in lines if not line.startswith("#"))
    return {each: items.split() for subjects, _, items in entries for each in subjects.split(", ")}


def _item(name, default=None, *, required=False):
    if required:
        return f"{name}!"
    if default is None:
        return name
    return f"{name}={json.dumps(default, default=str, separators=(',', ':'))}".replace('"', "")


def _routes(openapi):
    def variants(schema):
        if "$ref" in schema:
            yield from variants(openapi["components"]["schemas"][schema["$ref"].split("/")[-1]])
        else:
            yield schema
        for other in (*schema.get("anyOf", []), *schema.get("oneOf", [])):
            yield from variants(other)

    def fields(schema, prefix=""):
        """By their paths in the JSON, so that a schema may be renamed."""
        for variant in variants(schema):
            for name, field in variant.get("properties", {}).items():
                yield prefix + name, field, name in variant.get("required", [])
                yield from fields(field, f"{prefix}{name}.")
            if items := variant.get("items"):
                yield from fields(items, prefix)

    def in_json(message):
        return fields(message.get("content", {}).get("application/json", {}).get("schema", {}))

    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            route, body = f"{method.upper()} {path}", operation.get("requestBody", {})
            query = [
                (p["name"], p["schema"], p["required"]) for p in operation.get("parameters", [])
            ]
            options = [_item(name, s.get("default"), required=must) for name, s, must in query]
            yield route, options + [f"body={media}" for media in body.get("content", {})]
            # What an omitted field means shows in `_replies`: a PUT leaves it as it is.
            if sent := list(in_json(body)):
                yield f"{route} body", [_item(name, required=must) for name, _, must in sent]
            for name, schema, _ in query + sent:
                if choices := [str(c) for each in variants(schema) for c in each.get("enum", [])]:
                    yield f"{route} {name}", choices
            for status, reply in operation["responses"].items():
                types = [
                    _item(name, each["type"])
                    for name, field, _ in in_json(reply)
                    for each in variants(field)
                    if each.get("type", "null") != "null"
                ]
                if status.startswith(("2", "3")):
                    yield f"{route} {status}", types


def _replies(http, network):
    """What the OpenAPI document does not tell: headers, columns, and defaults chosen later."""
    base = f"/v1/networks/{network}"
    nodes = "segment_id,from_node,to_node\n000,1,2\n"
    http.put(f"{base}/segments", content=nodes).raise_for_status()
    tables = [f"{base}/forecast?format={form}" for form in ("csv", "parquet", "arrow", "osrm")]
    pages = "/", "/docs", "/openapi.json", "/metrics", "/v1/networks/absent"
    for path in (*pages, f"{base}/backup", f"{base}/forecast", f"{base}/estimates", *tables):
        reply = http.get(path)
        media = reply.headers["content-type"].partition(";")[0]
        names = sorted(reply.headers.keys() - _TRANSPORT_HEADERS - {"content-type"})
        subject = f"reply to {path.replace(base, '...')}"
        yield subject, [f"status={reply.status_code}", f"content-type={media}", *names]

    yield "fields of an error", http.get("/v1/networks/absent").json()
    for table in "forecast?level=90&", "estimates?":
        rows = http.get(f"{base}/{table}format=rows").json()
        yield f"columns of {table.partition('?')[0]}", rows[0]
        steps = len({row["timestamp"] for row in rows})
        yield f"defaults of {table.partition('?')[0]}", [_item("steps", steps)]
    settings = http.put(f"{base}-new", json={}).json()["settings"]
    http.delete(f"{base}-new")
    yield "settings of a new network", [_item(*setting) for setting in settings.items()]


def _metrics(text):
    for family in text_string_to_metric_families(text):
        labels = sorted({label for sample in family.samples for label in sample.labels})
        yield f"{family.type} {family.name}", labels


def _commands(command, line):
    items, choices = [], []
    for place, param in enumerate(command.params, start=1):
        is_flag = param.param_type_name == "option"
        names = [*param.opts, *param.secondary_opts] if is_flag else [f"#{place}"]
        items += [_item(names[0], param.default, required=param.required), *names[1:]]
        items += [_item(param.envvar, names[0])] if param.envvar else []
        if values := _literals(get_type_hints(command.callback)[param.name]):
            choices.append((f"{line} {names[0]}", values))
    yield line, items
    yield from choices
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{line} {name}")


def _literals(annotation):
    if get_origin(annotation) is Literal:
        return list(map(str, get_args(annotation)))
    return [value for part in get_args(annotation) for value in _literals(part)]


def _variables():
    models = [
        m for m in vars(config).values() if inspect.isclass(m) and issubclass(m, BaseSettings)
    ]
    variables = [
        _item(f"{model.model_config['env_prefix']}{name}".upper(), field.default)
        for model in models
        for name, field in model.model_fields.items()
        if field.annotation not in models
    ]
    yield "variables", variables


def _python(package):
    yield f"import {package.__name__}", package.__all__
    for name in package.__all__:
        subject, value = f"{package.__name__}.{name}", getattr(package, name)
        if inspect.isfunction(value):
            yield f"{subject}()", _parameters(value)
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield f"{subject} is caught as", [base.__name__ for base in value.__mro__[1:-2]]
        elif inspect.isclass(value):
            yield from _class(subject, value)


def _class(subject, cls):
    names = [n for n in dir(cls) if not n.startswith("_") or n in ("__enter__", "__exit__")]
    methods = [name for name in names if inspect.isroutine(getattr(cls, name))]
    yield subject, [f"{name}()" if name in methods else name for name in names]
    yield f"{subject}()", _parameters(cls)
    for name in methods:
        if not name.startswith("_"):
            yield f"{subject}.{name}()", _parameters(getattr(cls, name))


def _parameters(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, p in enumerate(parameters, start=1):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield "*" if p.kind is p.VAR_POSITIONAL else "**"
            continue
        if p.kind is not p.KEYWORD_ONLY:
            yield f"#{place}={p.name}"
        if p.kind is not p.POSITIONAL_ONLY:
            yield _item(p.name, p.default, required=p.default is p.empty)
