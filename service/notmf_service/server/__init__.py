"""The processes that make up a running service."""

from notmf_service.server.roles import pooled_metrics, work
from notmf_service.server.supervisor import Service, running_service

__all__ = ["Service", "pooled_metrics", "running_service", "work"]
