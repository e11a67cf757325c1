"""Logging: readable on a terminal, one JSON object a line elsewhere."""

import logging
import sys
from logging.handlers import RotatingFileHandler
from pathlib import Path

import structlog

MAX_FILE_BYTES = 5 << 20
KEPT_FILES = 3


def configure_logging(level: str, directory: str = "", process: str = "") -> None:
    """Log to standard error; or to a rotated file for each process, given a directory."""
    handler: logging.Handler = logging.StreamHandler(sys.stderr)
    if directory:
        Path(directory).mkdir(parents=True, exist_ok=True)
        path = Path(directory, f"{process}.log")
        handler = RotatingFileHandler(path, "a", MAX_FILE_BYTES, KEPT_FILES, "utf-8")
    logging.raiseExceptions = False  # a full disk or a closed pipe must not stop an instrument
    logger = logging.Logger("pixelyard")
    logger.addHandler(handler)
    stamp = structlog.processors.TimeStamper(fmt="iso", utc=True)
    processors: list[structlog.typing.Processor] = [structlog.processors.add_log_level, stamp]
    if sys.stderr.isatty() and not directory:
        plain = structlog.dev.plain_traceback
        processors.append(structlog.dev.ConsoleRenderer(exception_formatter=plain))
    else:
        processors += [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors,
        structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: logger,
    )
