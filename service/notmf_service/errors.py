"""Every error that the service reports, and that the client raises again on the other side."""

from typing import ClassVar


class ServiceError(Exception):
    """The base of all. The message says what was wrong, where, and what to do."""

    status: ClassVar[int] = 500


class NotFoundError(ServiceError):
    """No such network or segment."""

    status = 404


class ConflictError(ServiceError):
    """The request makes sense, but not for the network as it stands."""

    status = 409


class InvalidInputError(ServiceError):
    """A request or a file could not be understood. Nothing was changed."""

    status = 422


class UnavailableError(ServiceError):
    """The service or its store cannot be reached now. The same call is safe to repeat."""

    status = 503
