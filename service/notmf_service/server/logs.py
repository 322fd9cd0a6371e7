"""The log: a JSON object on each line or, at a terminal, plain lines without the requests."""

import logging
import re
import sys
from datetime import UTC, datetime

import orjson

_PASSWORD = re.compile(r"(?<=://)[^\s/]*(?=@)|(?<=password=)[^\s&'\"]+")


def log_to_stderr() -> None:
    at_terminal = sys.stderr.isatty()
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Plain("%(asctime)s %(levelname)s %(message)s") if at_terminal else _Json()
    )
    logging.logThreads = logging.logMultiprocessing = False  # which no line shows
    logging.basicConfig(handlers=[handler])
    logging.getLogger("notmf_service").setLevel(logging.INFO)
    if at_terminal:
        logging.getLogger("notmf_service.api.recording").setLevel(logging.WARNING)


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _redacted(super().format(record))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": _redacted(record.getMessage()),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = _redacted(self.formatException(record.exc_info))
        return orjson.dumps(line).decode()


def _redacted(text: str) -> str:
    return _PASSWORD.sub("***", text.encode(errors="backslashreplace").decode())
