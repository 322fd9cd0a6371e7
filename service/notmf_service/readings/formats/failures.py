"""The one place where a failure of polars to read a file becomes an error of ours."""

from collections.abc import Iterator
from contextlib import contextmanager

from polars.exceptions import PanicException, PolarsError

from notmf_service.errors import InvalidInputError


@contextmanager
def refusing_unreadable(format_name: str, *, remedy: str) -> Iterator[None]:
    try:
        yield
    except (PolarsError, PanicException, OSError, ValueError, OverflowError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InvalidInputError(f"The {format_name} cannot be read ({cause}). {remedy}") from error
