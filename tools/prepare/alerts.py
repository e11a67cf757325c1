"""Send a test message to each URL of a configuration's [alerts], and one heartbeat.

Exit status: 0 if all got through, and 1 if not. pixelyard need not be running.
"""

import socket
from collections.abc import Iterator
from pathlib import Path

from pixelyard.drivers.alerts.sending import send_heartbeat, send_notice, shown_url
from pixelyard.drivers.formats.config_file import load_config
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.wire.alert_attempts import Attempt, Notice, Outcome
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("alerts", __doc__, "--test station.toml")
    parser.add_argument("--test", type=Path, metavar="CONFIG.toml", required=True)
    path = parser.parse_args(arguments).test
    config = load_config(path)
    if config.alerts is None:
        raise ConfigError(f"{path} has no [alerts]")
    title = f"{config.name} on {socket.gethostname()}: test"
    attempt = Attempt(Notice("info", title, "Alerts will reach you here."))
    results: list[tuple[str, str]] = []
    for number, url in enumerate(config.alerts.urls, 1):
        results += _results(shown_url(url, number), send_notice(url, attempt))
    if config.alerts.heartbeat_url:
        results.append(("heartbeat", send_heartbeat(config.alerts.heartbeat_url)))
    for name, failure in results:
        print(f"{name}: {failure or 'sent'}")
    return int(any(failure for _, failure in results))


def _results(url_name: str, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """Yield each recipient that failed with the reason, and then the rest with none."""
    for failure in outcome.failures.values():
        yield failure.recipient_at(url_name), failure.reason
    if not outcome.failures:
        yield url_name, ""
    elif outcome.receipts:
        yield f"the others at {url_name}", ""
