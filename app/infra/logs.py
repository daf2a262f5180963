"""Logs go to standard error: JSON lines, or plain ones on a developer's terminal."""

import logging
import re
import sys
from contextvars import ContextVar

import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

from config import Settings

log: FilteringBoundLogger = structlog.get_logger()
# Set for each request, since structlog's own binding costs more.
current_request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_SERVER_LOGGERS = ("gunicorn.error", "werkzeug")
# Web servers quote the request that they could not handle, with its query or its headers.
_QUOTED_REQUEST = re.compile(
    r"""((?:Invalid request from|code \d+, message)[^'"(]*?|Error handling request)"""
    r"""(?::? b?['"(]| \S*/| [A-Z]+ ).*""",
    re.DOTALL,
)
_WERKZEUG_ACCESS_LINE = '"%s" %s %s'


def configure_logging(settings: Settings) -> None:
    for_a_person = settings.app_env == "development" and sys.stderr.isatty()
    # Both renderers quote values, so a user's text cannot forge a line of its own.
    renderer: Processor = (
        structlog.processors.KeyValueRenderer(key_order=["timestamp", "level", "event"])
        if for_a_person
        else structlog.processors.JSONRenderer()
    )
    steps: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        _add_request_id,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        # Tracebacks without local variables, which could hold a password.
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[*steps, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=lambda: structlog.WriteLogger(sys.stderr),
    )
    _adopt_libraries(
        structlog.stdlib.ProcessorFormatter(
            renderer, foreign_pre_chain=[*steps, structlog.stdlib.add_logger_name]
        )
    )


def _add_request_id(logger: object, method: str, event: EventDict) -> EventDict:
    if request_id := current_request_id.get():
        event.setdefault("request_id", request_id)
    return event


class _ServerLines(logging.Filter):
    def __init__(self, formatter: logging.Formatter) -> None:
        super().__init__()
        self._formatter = formatter

    def filter(self, record: logging.LogRecord) -> bool:
        if _WERKZEUG_ACCESS_LINE in str(record.msg):
            return False
        record.msg, record.args = _QUOTED_REQUEST.sub(r"\1", record.getMessage()), ()
        # Here, because a server may make its handlers after the app, and anew on a reload.
        for handler in logging.getLogger(record.name).handlers:
            handler.setFormatter(self._formatter)
        return True


def _adopt_libraries(formatter: logging.Formatter) -> None:
    if logging.lastResort:
        logging.lastResort.setFormatter(formatter)
    for logger in map(logging.getLogger, _SERVER_LOGGERS):
        others = [one for one in logger.filters if not isinstance(one, _ServerLines)]
        logger.filters = [*others, _ServerLines(formatter)]
