"""Run one camera from a station's HOTM files in the current directory.

Besides the parameter files named, it reads cameraMapping, cameraData, cam0X.startup and the
camera's own startup file, such as cam01.startup.
"""

import os
from pathlib import Path

from pixelyard.actors.logs import configure_logging
from pixelyard.drivers.files.config_file import resolve_and_check
from pixelyard.drivers.files.station_dir import station_in
from pixelyard.drivers.host.config_checks import check_host
from pixelyard.drivers.ipc.finder import hotm_name
from pixelyard.protocol.camera.station import camera_table
from pixelyard.protocol.camera.station_files import COMMAND_LINE, Parameter
from pixelyard.protocol.config_lines import ConfigSource
from pixelyard.protocol.config_text import config_from_table
from pixelyard.protocol.queue_wire import default_name
from pixelyard.tools.arguments import Parser
from pixelyard.tools.run import serve

_SWITCHES = {
    "-v": ("verbose", "a mask of what to trace"),
    "-version": ("programversion", "the version that captions and raw files carry"),
    "-s": ("sitename", "the site's name"),
    "-c": ("cameranumber", "the physical camera number"),
}


def main(arguments: list[str]) -> int:
    parser = Parser("hotm", __doc__, "-c 1 cdisk cam1")
    parser.add_argument("files", nargs="*", metavar="FILE", help="parameter files")
    parser.add_argument("-d", dest="debug", action="store_const", const="1", help="log debugging")
    for switch, (name, text) in _SWITCHES.items():
        parser.add_argument(switch, dest=name, metavar="X", help=text)
    for switch in ("-e", "-p"):
        parser.add_argument(switch, metavar="X", help="obsolete, and ignored")
    parser.add_argument("--simulate", action="store_true", help="use the simulator as the camera")
    parser.add_argument("--group", default="", help="the group that may command this camera")
    parser.add_name()
    options = parser.parse_intermixed_args(arguments)
    configure_logging("info")
    given = []
    for name in ("debug", *(name for name, _ in _SWITCHES.values())):
        value = getattr(options, name)
        if value is not None:
            given.append(Parameter(name, value, COMMAND_LINE))
    camera = camera_table(station_in(Path.cwd(), options.simulate), given, options.files)
    logs = os.environ.get("PIXELYARD_HOTM_LOGS") or "/tmp"
    table = {
        "name": hotm_name(options.name or default_name(), camera["number"]),
        "data_dir": ".",
        "group": options.group,
        "log_level": "debug" if "debug" in camera["trace"] else "info",
        "camera": [
            camera | {"legacy_ipc": True, "log_file": f"{logs}/cam{camera['number']:02d}.log"}
        ],
    }
    source = ConfigSource(", ".join(options.files) or COMMAND_LINE)
    config = resolve_and_check(config_from_table(table, "", source.name), Path.cwd(), source)
    check_host(config, source)
    return serve(config)
