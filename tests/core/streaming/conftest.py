import pytest

from notmf.config import ModelConfig
from notmf.streaming.training.fit import train
from tests.core.streaming.simulated import FITTED, SEGMENTS, WEEK, history_of, traffic


@pytest.fixture(scope="session")
def speeds():
    return traffic(FITTED + WEEK)


@pytest.fixture(scope="session")
def future(speeds):
    return speeds[:, FITTED:]


@pytest.fixture(scope="session", params=["adaptive", "paper"])
def config(request):
    return ModelConfig(model=request.param)


@pytest.fixture(scope="session")
def stream(config, speeds):
    return train(history_of(speeds[:, :FITTED]), config, origin=FITTED - 1, segments=SEGMENTS)
