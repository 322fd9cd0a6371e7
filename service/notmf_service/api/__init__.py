"""The application, and the middleware that every request passes through."""

from notmf_service.api.app import create_app

__all__ = ["create_app"]
