from tests.service.api.conftest import connect, network  # noqa: F401
