"""The service's log as short lines, for a person who watches `waypost serve`."""

from collections.abc import Mapping
from typing import Any

from aws_lambda_powertools.logging.formatter import LambdaPowertoolsFormatter

from chalicelib.client.terminal import printable
from chalicelib.observability import logger

_NOT_LISTED = {"timestamp", "level", "message", "location", "service", "correlation_id"}
_OF_A_TRACEBACK = {"exception", "exception_name", "exception_notes", "stack_trace"}
_PARTS_OF_A_PAGE = ("/console/", "/maps/v1/tiles/")


def shorten_logs() -> None:
    logger.registered_handler.setFormatter(_Short(utc=True))
    logger.registered_handler.addFilter(lambda record: not _is_part_of_a_page(vars(record)))


def _is_part_of_a_page(log: Mapping[str, Any]) -> bool:
    """Whether the line is for a console file or a tile, of which one visit loads dozens."""
    return log.get("status") in (200, 304) and str(log.get("path")).startswith(_PARTS_OF_A_PAGE)


class _Short(LambdaPowertoolsFormatter):
    def serialize(self, log: Mapping[str, Any]) -> str:
        if log["message"] == "Request":
            text = "{status} {method} {path} {duration_ms} ms".format_map(log)
        else:
            details = (f"{name}={log[name]}" for name in log if name not in _NOT_LISTED | _OF_A_TRACEBACK)
            text = " ".join([str(log["message"]), *details])
        level = "" if log["level"] == "INFO" else f"{log['level']} "
        lines = [f"{log['timestamp'][11:19]} {level}{text}", *log.get("exception", "").splitlines()]
        return "\n".join(map(printable, lines))
