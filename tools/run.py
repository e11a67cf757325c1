"""Run the instruments of a configuration. SIGTERM or Ctrl-C finishes the files and exits."""

import signal
from pathlib import Path

from pixelyard.actors.logs import configure_logging
from pixelyard.actors.system import System
from pixelyard.drivers.files.config_file import load_config
from pixelyard.protocol.config import Config
from pixelyard.tools.arguments import Parser


def serve(config: Config) -> int:
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under nohup
            signal.signal(number, lambda got, _: signals.append(got))
    configure_logging(config.log_level, config.log_dir, "main")
    with System(config).running() as system:
        system.wait_ready(lambda: bool(signals))
        if not signals:
            print(f"ready: {config.name} runs {', '.join(config.instruments())}", flush=True)
        system.wait(lambda: bool(signals))
    return 0


def main(arguments: list[str]) -> int:
    parser = Parser("run", __doc__, "etc/lab.toml")
    parser.add_argument("config", type=Path, metavar="CONFIG.toml")
    options = parser.parse_args(arguments)
    configure_logging("info")
    return serve(load_config(options.config))
