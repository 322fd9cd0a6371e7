"""An id from the name of a message's topic, for senders that put none in the message."""

from collections.abc import Sequence

from notmf_service.errors import InvalidInputError
from notmf_service.feed.messages import Message

_LONGEST = 256


def id_from_topic(message: Message, levels: Sequence[int]) -> str | None:
    """These levels of the topic, counted from 1 and joined by underscores. None for no levels."""
    named = dict(enumerate(message.topic, start=1))
    if absent := [level for level in levels if not named.get(level)]:
        raise InvalidInputError(
            f"Its topic has nothing at level {absent[0]}. Check --id-from-topic, which counts "
            "from 1."
        )
    if len(joined := "_".join(named[level] for level in levels)) > _LONGEST:
        raise InvalidInputError(f"The id in its topic is longer than {_LONGEST} characters.")
    return joined or None
