from tests.service.api.conftest import connect, network  # noqa: F401
from tests.service.travel.conftest import streets  # noqa: F401
