"""A Kafka topic, read by a consumer group whose offsets are committed by hand."""

import logging
import os
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from confluent_kafka import Consumer, KafkaException, TopicPartition

from notmf_service.errors import InvalidInputError, ServiceError, UnavailableError
from notmf_service.feed.messages import Message

logger = logging.getLogger(__name__)

_VARIABLES = "NOTMF_KAFKA_"
_ANSWER_SECONDS = 15
# A Schema Registry's serializer puts a zero and the schema's id, in four bytes, before the JSON.
_REGISTRY_HEADER = re.compile(rb"\A\x00.{4}(?=\s*[{\[])", re.DOTALL)


class TopicReader:
    def __init__(self, url: str, *, name: str) -> None:
        self._consumer = _consumer(url, name)
        self._consumer.subscribe([urlsplit(url).path[1:]])

    def receive(self, timeout: float) -> Message | None:
        if (record := self._consumer.poll(timeout)) is None:
            return None
        if error := record.error():
            if error.fatal():
                raise ServiceError(f"Kafka has failed: {error.str()}")
            logger.warning("Kafka: %s", error.str())
            return None
        place = record.topic(), record.partition(), record.offset()
        payload = _REGISTRY_HEADER.sub(b"", record.value() or b"")
        levels = tuple(str(record.topic()).split("."))
        message = Message(payload, "{}[{}]@{}".format(*place), place, topic=levels)
        if (milliseconds := record.timestamp()[1]) > 0:
            return replace(message, received=datetime.fromtimestamp(milliseconds / 1000, UTC))
        return message

    def acknowledge(self, messages: Sequence[Message]) -> None:
        latest = {message.token[:2]: message.token[2] for message in messages}
        offsets = [TopicPartition(topic, part, last + 1) for (topic, part), last in latest.items()]
        try:
            self._consumer.commit(offsets=offsets, asynchronous=False)
        except KafkaException as error:  # They will come again, which changes nothing.
            logger.warning(
                "Kafka took no commit, so it may send a message again: %s", error.args[0].str()
            )

    def close(self) -> None:
        self._consumer.close()


def keep_place(url: str, old: str, new: str) -> str:
    """The group to go on with: the new one, once it has the old one's offsets."""
    if os.environ.get(f"{_VARIABLES}GROUP_ID"):  # It outranks both.
        return new
    topic = urlsplit(url).path[1:]
    with closing(_consumer(url, old)) as consumer:
        try:
            partitions = consumer.list_topics(topic, _ANSWER_SECONDS).topics[topic].partitions
            asked = [TopicPartition(topic, number) for number in partitions]
            committed = consumer.committed(asked, _ANSWER_SECONDS) if asked else []
        except KafkaException as error:
            consumer.poll(0)  # This logs the cause, such as a refused password.
            raise UnavailableError(f"Kafka gives no offsets: {error.args[0].str()}") from None
    if offsets := [TopicPartition(topic, p.partition, p.offset) for p in committed if p.offset > 0]:
        with closing(_consumer(url, new)) as consumer:
            try:
                consumer.commit(offsets=offsets, asynchronous=False)
            except KafkaException as error:  # Its access rules may allow only the old group.
                logger.warning("Staying in the group %s: %s", old, error.args[0].str())
                return old
    return new


def _consumer(url: str, group: str) -> Consumer:
    address = urlsplit(url)
    if "@" in address.netloc:
        raise InvalidInputError(
            f"Kafka's credentials go in {_VARIABLES}SASL_USERNAME and the like, not in the URL."
        )
    config: dict[str, Any] = {"group.id": group, "auto.offset.reset": "earliest"}
    for variable, value in os.environ.items():
        if variable.startswith(_VARIABLES) and value:
            config[variable.removeprefix(_VARIABLES).lower().replace("_", ".")] = value
    config |= {"bootstrap.servers": address.netloc, "enable.auto.commit": False}
    try:
        return Consumer(config | {"logger": logger})
    except KafkaException as error:
        raise InvalidInputError(f"Kafka refuses its settings: {error.args[0].str()}") from None
