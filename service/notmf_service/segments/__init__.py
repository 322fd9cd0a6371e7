"""What users know of their segments beside speeds: names, geometry, lengths and map nodes."""

from notmf_service.segments.details import Details
from notmf_service.segments.sources import read_segments

__all__ = ["Details", "read_segments"]
