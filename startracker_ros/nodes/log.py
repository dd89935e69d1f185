"""Forward the library's log to the node's."""

from __future__ import annotations

import logging

from rclpy.node import Node

from ..support.errors import send_log_to


class _RosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to a line of source, so each needs its own.
        if record.levelno >= logging.ERROR:
            self._logger.error(record.getMessage())
        elif record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def forward_log(node: Node) -> None:
    send_log_to(_RosLog(node))
