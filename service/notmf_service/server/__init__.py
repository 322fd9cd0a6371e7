"""The processes that make up a running service."""

from notmf_service.server.roles import work
from notmf_service.server.supervisor import Service, running_service

__all__ = ["Service", "running_service", "work"]
