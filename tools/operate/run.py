"""Run the instruments of a configuration. SIGTERM or Ctrl-C finishes the files and exits."""

import signal
from pathlib import Path

from pixelyard.actors.checks.host import load_config_to_run
from pixelyard.actors.core.logs import configure_logging
from pixelyard.actors.system import System
from pixelyard.drivers.host.systemd import Notifier
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.timeouts import USUAL_TIMEOUTS, Timeouts
from pixelyard.tools.arguments import Parser


def serve(config: Config, timeouts: Timeouts = USUAL_TIMEOUTS) -> int:
    """Run until a signal comes, and return the exit status. Only the main thread may call it."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under nohup
            signal.signal(number, lambda got, _: signals.append(got))
    configure_logging(config.log_level, config, "main")
    systemd = Notifier()
    with System(config, timeouts).running() as system:

        def is_over() -> bool:
            if system.is_healthy():
                systemd.alive()
            return bool(signals)

        system.wait_ready(is_over)
        if not signals:
            systemd.notify("READY=1")
            page = ""
            if config.web and config.is_controller:
                page = f"; console at {config.web.url}"
            print(f"ready: {config.name} runs {', '.join(config.instruments())}{page}", flush=True)
        system.wait(is_over)
        systemd.notify("STOPPING=1")
    return 0


def main(arguments: list[str], timeouts: Timeouts = USUAL_TIMEOUTS) -> int:
    parser = Parser("run", __doc__, "etc/lab.toml")
    parser.add_argument("config", type=Path, metavar="CONFIG.toml")
    parser.add_argument("--node", default="", metavar="NAME", help="run only this node's part")
    options = parser.parse_args(arguments)
    configure_logging("info")
    config, _ = load_config_to_run(options.config, options.node)
    return serve(config, timeouts)
