"""Send a test message to each URL of a configuration's [alerts], and one heartbeat.

Exit status: 0 if all got through, and 1 if not. pixelyard need not be running.
"""

import socket
from pathlib import Path

from pixelyard.drivers.alerts.sending import send_heartbeat, send_notice, shown_url
from pixelyard.drivers.files.config_file import load_config
from pixelyard.protocol.errors import ConfigError
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("alerts", __doc__, "--test station.toml")
    parser.add_argument("--test", type=Path, metavar="CONFIG.toml", required=True)
    path = parser.parse_args(arguments).test
    config = load_config(path)
    if config.alerts is None:
        raise ConfigError(f"{path} has no [alerts]")
    title = f"{config.name} on {socket.gethostname()}: test"
    failures = {}
    for number, url in enumerate(config.alerts.urls, 1):
        failure = send_notice(url, "info", title, "Alerts will reach you here.")
        failures[f"URL {number}, {shown_url(url)}"] = failure
    if config.alerts.heartbeat_url:
        failures["heartbeat"] = send_heartbeat(config.alerts.heartbeat_url)
    for name, failure in failures.items():
        print(f"{name}: {failure or 'sent'}")
    return int(any(failures.values()))
