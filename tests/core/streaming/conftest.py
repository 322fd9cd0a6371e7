import pytest

from notmf.streaming.recipe import Recipe
from notmf.streaming.training import train
from tests.core.streaming.simulated import FITTED, SEGMENTS, WEEK, history_of, traffic


@pytest.fixture(scope="session")
def speeds():
    return traffic(FITTED + WEEK)


@pytest.fixture(scope="session")
def future(speeds):
    return speeds[:, FITTED:]


@pytest.fixture(scope="session", params=["adaptive", "paper"])
def recipe(request):
    return Recipe(model=request.param)


@pytest.fixture(scope="session")
def stream(recipe, speeds):
    return train(history_of(speeds[:, :FITTED]), recipe, origin=FITTED - 1, segments=SEGMENTS)
