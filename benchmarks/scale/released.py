"""The latest release, checked out of git, to run beside this one."""

import io
import subprocess
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

COMMIT = "d799f98"


@contextmanager
def released_source() -> Iterator[list[str]]:
    """Yield the directories to import it from."""
    root = Path(__file__).parents[2]
    archive = subprocess.check_output(["git", "-C", root, "archive", COMMIT])
    with TemporaryDirectory(prefix="notmf-released-") as directory:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(directory, filter="data")
        yield [str(Path(directory, part)) for part in ("core", "service", "")]
