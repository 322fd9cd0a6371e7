import httpx
import pytest

from notmf_service import BusyError
from notmf_service.client.transport import send

REQUEST = httpx.Request("GET", "http://localhost/v1/networks")


def answering(*statuses):
    replies = map(httpx.Response, statuses)
    return httpx.Client(transport=httpx.MockTransport(lambda _: next(replies)))


def test_a_busy_server_is_asked_again_while_retries_last():
    assert send(answering(429, 200), REQUEST, retries=1).status_code == 200
    with pytest.raises(BusyError):
        send(answering(429, 200), REQUEST, retries=0)
