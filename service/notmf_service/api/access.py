"""Who is let in: those with a key or, where there are no keys, anything but a foreign web page."""

import re
from contextlib import suppress
from functools import lru_cache, partial
from ipaddress import ip_address
from typing import Any

from fastapi import FastAPI
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from notmf_service.api.problems import problem
from notmf_service.config import ServerConfig
from notmf_service.errors import ForbiddenError, ServiceError, UnauthorizedError
from notmf_service.keys import ANYONE, Grant, Keys

PROBES = "/healthz", "/readyz"
BACKUP = re.compile(r"/v1/networks/[^/]+/backup")
QUESTIONS = re.compile(r"/v1/networks/[^/]+/(forecast|travel-times|valhalla)")  # POSTs that read
_NETWORK = re.compile(r"/v1/networks/([^/]+)")
_PORT = re.compile(r":\d*$")
_PAGES = re.compile(r"/|/docs|/openapi\.json|/(dashboard|static-offline-docs)/.*")


class Access:
    """Decides before routing, so a new route is guarded unless it is named here."""

    def __init__(self, app: ASGIApp, config: ServerConfig) -> None:
        self._app = app
        self._has_keys = config.has_keys
        self._keys = Keys(config)
        self._origins = config.cors_origins
        self._hosts = {name.lower() for name in ("localhost", config.host, *config.allowed_hosts)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            with self._keys.following_the_file():
                await self._app(scope, receive, send)
            return
        answer, state = self._app, scope.setdefault("state", {})
        if scope["type"] == "http" and scope["path"] not in PROBES:
            headers = Headers(scope=scope)
            is_public = _PAGES.fullmatch(scope["path"])
            try:
                if not self._has_keys:
                    self._refuse_foreign_names(headers)
                    if not is_public:
                        self._refuse_foreign_pages(headers)
                    state.update(grant=ANYONE, check_key=lambda: ANYONE)
                elif not is_public:
                    # An event stream checks again as it goes, since its key may be taken away.
                    check = partial(self._grant, headers, scope["method"], scope["path"])
                    state.update(grant=check(), check_key=check)
            except ServiceError as error:
                answer = problem(error.status, str(error))
        await answer(scope, receive, send)

    def _grant(self, headers: Headers, method: str, path: str) -> Grant:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise UnauthorizedError(
                "a key is needed: send `Authorization: Bearer KEY`, or give a command --key"
            )
        if not (grant := self._keys.grant(key.strip())):
            raise UnauthorizedError("the key is not one of this server's: check it for typos")
        # The answer is the same whether or not that network exists.
        if (named := _NETWORK.match(path)) and not grant.covers(named[1]):
            raise ForbiddenError("this key is not for that network: check its name")
        if _writes(method, path) and grant.access != "write":
            raise ForbiddenError("this key may only read: use a write key")
        return grant

    def _refuse_foreign_names(self, headers: Headers) -> None:
        if not self._is_ours(host := _host(headers)):
            raise ForbiddenError(
                f"a server with no keys does not answer to the name {host!r:.80}: "
                "add it, without the port, to NOTMF_ALLOWED_HOSTS, or set NOTMF_WRITE_KEYS"
            )

    def _refuse_foreign_pages(self, headers: Headers) -> None:
        if (origin := headers.get("origin")) is None or "*" in self._origins:
            return
        host = _host(headers)
        if origin.lower() in (f"http://{host}", f"https://{host}", *self._origins):
            return
        # A proxy may have rewritten `Host`, but no page can set what the browser says here.
        is_same_origin = headers.get("sec-fetch-site") == "same-origin"
        if not (is_same_origin and self._is_ours(origin.lower().partition("://")[2])):
            raise ForbiddenError(
                f"pages from {origin!r:.80} are not let in: add that origin to NOTMF_CORS_ORIGINS"
            )

    def _is_ours(self, host: str) -> bool:
        """Anyone can point a name of theirs at this server, but not an address."""
        name = _PORT.sub("", host).strip("[]")
        return name in self._hosts or "*" in self._hosts or _is_address(name)


def document_keys(app: FastAPI) -> None:
    """Give /docs its Authorize button."""
    generate = app.openapi

    def with_keys() -> dict[str, Any]:
        schema = generate()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"key": []}]
        for probe in PROBES:
            schema["paths"][probe]["get"]["security"] = []
        return schema

    app.openapi = with_keys  # type: ignore[method-assign]


def _host(headers: Headers) -> str:
    return headers.get("host", "localhost").lower()


@lru_cache
def _is_address(name: str) -> bool:
    with suppress(ValueError):
        ip_address(name)
        return True
    return False


def _writes(method: str, path: str) -> bool:
    if method == "GET":
        return bool(BACKUP.match(path))
    return not (method == "POST" and QUESTIONS.fullmatch(path))
