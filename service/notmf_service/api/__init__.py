"""The HTTP interface."""

from notmf_service.api.app import create_app

__all__ = ["create_app"]
