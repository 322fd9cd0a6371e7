"""A typed client for the HTTP API."""

from notmf_service.client.client import Client

__all__ = ["Client"]
