"""Gzip for replies that are large enough to gain by it."""

from fastapi.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp

LEAST_BYTES = 16_384


def compressing(app: ASGIApp) -> ASGIApp:
    return GZipMiddleware(app, minimum_size=LEAST_BYTES, compresslevel=1)
