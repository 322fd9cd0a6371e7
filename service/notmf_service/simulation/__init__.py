"""A simulated city: invented streets, and traffic on them for any hour."""

from notmf_service.simulation.city import City

__all__ = ["City"]
