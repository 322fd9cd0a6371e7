"""Every error as RFC 9457 `application/problem+json`."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException

from notmf_service.errors import ServiceError
from notmf_service.schemas import Problem
from notmf_service.web.openapi import reference

_MEDIA_TYPE = "application/problem+json"
_CONTENT = {_MEDIA_TYPE: {"schema": reference(Problem)}}
_ADVICE = {
    401: {"WWW-Authenticate": 'Bearer realm="notmf"'},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}

PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused; nothing was changed.", "content": _CONTENT},
    503: {"description": "The store is unavailable; try again.", "content": _CONTENT},
}


async def answer_unrouted(request: Request, error: HTTPException) -> Response:
    """To a request that no route takes: a redirect, the methods that would do, or a 404."""
    path, headers = request.scope["path"], dict(error.headers or {})
    if error.status_code == 404 and path.endswith("/") and _methods(request, path.rstrip("/")):
        return _without_slashes(path, request.scope["query_string"].decode("latin-1"))
    # The router names only the methods of the first route that has this path.
    if error.status_code == 405 and (methods := _methods(request, path)):
        headers["Allow"] = ", ".join(sorted(methods))
    detail = f"{request.method} {path}: {error.detail}. See /docs for the routes"
    return problem(error.status_code, detail, headers)


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    printable = detail.encode(errors="backslashreplace").decode()
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=printable)
    advice = _ADVICE.get(status, {})
    return Response(body.model_dump_json(), status, {**advice, **(headers or {})}, _MEDIA_TYPE)


def report_problems(app: FastAPI) -> None:
    @app.exception_handler(ServiceError)
    async def refused(_: Request, error: ServiceError) -> Response:
        return problem(error.status, str(error))

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return problem(422, "; ".join(map(_explained, error.errors()[:5])))


def _explained(error: Mapping[str, Any]) -> str:
    part, *path = error["loc"]
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']} at character {path[0]}"
    where = f"`{'.'.join(map(str, path))}` in the {part}" if path else f"the {part}"
    if error["type"] == "extra_forbidden":
        return f"{where} is not known: see /docs for the names"
    if error["type"] == "missing":
        return f"{where} is required"
    return f"{where} is {error['input']!r:.80}: {error['msg'].removeprefix('Value error, ')}"


def _methods(request: Request, path: str) -> set[str]:
    methods = {
        method
        for route in iter_route_contexts(request.app.routes)
        for method in route.methods or ()
        if route.path_regex.match(path)
    }
    return methods | {"HEAD"} if "GET" in methods else methods


def _without_slashes(path: str, query: str) -> Response:
    """Relative, so that it keeps the scheme, host, port and prefix that only a proxy knows."""
    bare = path.rstrip("/")
    target = "../" * (len(path) - len(bare)) + quote(bare.rpartition("/")[2])
    return RedirectResponse(f"{target}?{query}" if query else target)
