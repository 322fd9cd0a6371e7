"""A Kafka topic, read by a consumer group whose offsets are committed by hand."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from confluent_kafka import Consumer, KafkaException, TopicPartition

from notmf_service.errors import InvalidInputError, ServiceError
from notmf_service.feed.messages import Message

logger = logging.getLogger(__name__)

_VARIABLES = "NOTMF_KAFKA_"


class TopicReader:
    def __init__(self, url: str, *, name: str) -> None:
        address = urlsplit(url)
        if "@" in address.netloc:
            raise InvalidInputError(
                f"Kafka's credentials go in {_VARIABLES}SASL_USERNAME and the like, not in the URL."
            )
        config: dict[str, Any] = {"group.id": name, "auto.offset.reset": "earliest"}
        for variable, value in os.environ.items():
            if variable.startswith(_VARIABLES) and value:
                config[variable.removeprefix(_VARIABLES).lower().replace("_", ".")] = value
        config |= {"bootstrap.servers": address.netloc, "enable.auto.commit": False}
        try:
            self._consumer = Consumer(config | {"logger": logger})
            self._consumer.subscribe([address.path[1:]])
        except KafkaException as error:
            raise InvalidInputError(f"Kafka refuses its settings: {error.args[0].str()}") from None

    def receive(self, timeout: float) -> Message | None:
        if (record := self._consumer.poll(timeout)) is None:
            return None
        if error := record.error():
            if error.fatal():
                raise ServiceError(f"Kafka has failed: {error.str()}")
            logger.warning("Kafka: %s", error.str())
            return None
        place = record.topic(), record.partition(), record.offset()
        message = Message(record.value() or b"", "{}[{}]@{}".format(*place), place)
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
