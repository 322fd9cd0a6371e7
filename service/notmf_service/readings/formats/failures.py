"""The one place where a library's failure to read a file becomes an error of ours."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from zipfile import BadZipFile

from polars.exceptions import PanicException, PolarsError

from notmf_service.errors import InvalidInputError, TooLargeError

_OF_TABLES = (PolarsError, PanicException, OverflowError, TokenError, SyntaxError, ValueError)
_OF_ARCHIVES = (BadZipFile, zlib.error, EOFError, RuntimeError, OSError)


@contextmanager
def refusing_unreadable(what: str, *, remedy: str = "Export it again.") -> Iterator[None]:
    try:
        yield
    except InvalidInputError:
        raise
    except (*_OF_TABLES, *_OF_ARCHIVES) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InvalidInputError(f"The {what} cannot be read ({cause}). {remedy}") from error


def too_large(limit: int) -> TooLargeError:
    return TooLargeError(
        f"The input unpacks to more than {limit:,} bytes. "
        "Send it in parts, or upload it with `notmf ingest`."
    )
