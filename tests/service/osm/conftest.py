import pytest

from tests.service.cli.conftest import notmf, on_network
from tests.service.osm.drawing import GRID, xml

__all__ = ["notmf", "on_network"]


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Writes a map of the grid's nodes and these elements, in the current folder."""

    def write(*elements):
        (file := tmp_path / "city.osm").write_bytes(xml(GRID, *elements))
        return file

    monkeypatch.chdir(tmp_path)
    return write
