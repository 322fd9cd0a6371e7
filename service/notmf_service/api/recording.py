"""Gives each request an id, a line in the log and a place in the latency histogram."""

import logging
import random
import re
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from notmf_service.api.access import PROBES
from notmf_service.api.problems import problem
from notmf_service.keys import ANYONE
from notmf_service.monitoring.metrics import time_request

logger = logging.getLogger(__name__)

_USABLE_ID = re.compile(r"[\w.:=/+-]{1,128}", re.ASCII)
_CLIENT_LEFT = 499  # as nginx logs it


class Recording:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = dict(scope["headers"]).get(b"x-request-id", b"").decode("latin-1")
        request_id = given if _USABLE_ID.fullmatch(given) else random.randbytes(8).hex()
        status, began = _CLIENT_LEFT, time.perf_counter()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            pass
        except Exception as error:
            logger.exception("request failed", extra={"fields": {"request_id": request_id}})
            if status == _CLIENT_LEFT:
                detail = f"an unexpected {type(error).__name__}: see {request_id} in the log"
                await problem(500, detail)(scope, receive, send_with_id)
        finally:
            _record(scope, request_id, status, time.perf_counter() - began)


def _record(scope: Scope, request_id: str, status: int, seconds: float) -> None:
    method, path = scope["sent_method"], scope["path"]
    time_request(method, getattr(scope.get("route"), "path", "unrouted"), status, seconds)
    if (path not in PROBES or status != 200) and logger.isEnabledFor(logging.INFO):
        # Made by hand, since `logger.info` would search the stack for a caller that no line shows.
        line = logging.LogRecord(logger.name, logging.INFO, "", 0, "request", None, None)
        line.fields = {
            "request_id": request_id,
            "method": method,
            "path": path[:200],
            "status": status,
            "seconds": round(seconds, 4),
        }
        if (grant := scope.get("state", {}).get("grant", ANYONE)) is not ANYONE:
            line.fields["key"] = grant.name  # type: ignore[attr-defined]
        logger.handle(line)
