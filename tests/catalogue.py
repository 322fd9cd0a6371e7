"""Prints docs/reference/catalogue.md from the code. `make docs` writes it there."""

import json
from typing import Literal, get_args, get_origin

import typer

from notmf_service import cli
from notmf_service.api import create_app
from notmf_service.config import Limits, ServerConfig
from notmf_service.settings import NetworkSettings

NETWORK = "/v1/networks/{network}"
PAGE = """\
# Routes, commands, settings and variables

This page is generated from the code by `make docs`.

## Routes

`...` stands for `{network}`. A running server describes each route in full at `/docs`.

| Route | Does |
|---|---|
{routes}

## Commands

`notmf COMMAND --help` lists each one's options.

| Command | Does |
|---|---|
{commands}

## Settings

A `PUT` to a network changes the settings that it names, and `null` restores a default that is
empty here.

```sh
curl -X PUT localhost:8000/v1/networks/nyc -d '{{"timezone": "America/New_York", "unit": "mph"}}'
```

| Setting | Default | Meaning |
|---|---|---|
{settings}

## Variables

These set up `notmf serve` and `notmf worker`. A flag wins over its variable, and lists are
separated by commas. The other commands find the server by `NOTMF_URL`, and send `NOTMF_KEY`.

| Variable | Default | Meaning |
|---|---|---|
{variables}
"""


def first_sentence(text):
    return " ".join(text.split()).split(". ")[0].rstrip(".")


def routes():
    paths = create_app(ServerConfig(redis_url="redis://unused")).openapi()["paths"]
    for path, operations in paths.items():
        for method, operation in operations.items():
            summary = first_sentence(operation["description"])
            yield f"| `{method.upper()} {path.replace(NETWORK, '...')}` | {summary} |"


def commands(group, prefix="notmf"):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"| `{prefix} {name}` | {first_sentence(command.help)} |"


def fields(model, spell=str):
    for name, field in model.model_fields.items():
        if field.annotation is Limits:
            yield from fields(Limits, spell)
            continue
        default = json.dumps(field.default, default=str).strip('"')
        default = "" if default in ("null", "[]", "") else f"`{default}`"
        meaning = field.description.rstrip(".")
        if get_origin(field.annotation) is Literal:
            meaning += ": " + ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
        yield f"| `{spell(name)}` | {default} | {meaning} |"


def page():
    return PAGE.format(
        network=NETWORK,
        routes="\n".join(routes()),
        commands="\n".join(commands(typer.main.get_command(cli.app))),
        settings="\n".join(fields(NetworkSettings)),
        variables="\n".join(fields(ServerConfig, lambda name: f"NOTMF_{name.upper()}")),
    )


if __name__ == "__main__":
    print(page(), end="")
