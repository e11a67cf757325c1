"""Run one camera from a station's HOTM files in the current directory.

Besides the parameter files named, it reads cameraMapping, cameraData, cam0X.startup and the
camera's own startup file, such as cam01.startup. $HOTM_STDOUT and $HOTM_STDERR name files for its
two streams.
"""

import os
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.checks.host import check_host
from pixelyard.actors.core.logs import configure_logging
from pixelyard.drivers.formats.argus.station_dir import station_in
from pixelyard.drivers.formats.config_file import resolve_and_check
from pixelyard.drivers.ipc.finder import hotm_name
from pixelyard.protocol.config.lines import ConfigSource
from pixelyard.protocol.config.parsing import config_from_table
from pixelyard.protocol.station.camera_table import camera_table
from pixelyard.protocol.station.files import COMMAND_LINE, Parameter
from pixelyard.protocol.station.stand_in import DriverRules, stand_in
from pixelyard.protocol.wire.queue_wire import default_name
from pixelyard.tools.arguments import Parser
from pixelyard.tools.operate.run import serve

_SWITCHES = {
    "-v": ("verbose", "a mask of what to trace"),
    "-version": ("programversion", "the version that captions and raw files carry"),
    "-s": ("sitename", "the site's name"),
    "-c": ("cameranumber", "the physical camera number"),
    "--model": ("cameramodel", "the camera's model, which --simulate cannot ask it for"),
}
_STREAM_FILES = {"HOTM_STDOUT": 1, "HOTM_STDERR": 2}


def _redirect_streams() -> None:
    """Send output to the files that $HOTM_STDOUT and $HOTM_STDERR name.

    This lets go of the starter's pipes, for which cron would otherwise wait.
    """
    for variable, stream in _STREAM_FILES.items():
        if os.environ.get(variable):
            opened = os.open(os.environ[variable], os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            if opened == stream:  # the starter had closed it
                os.set_inheritable(stream, True)
            else:
                os.dup2(opened, stream)
                os.close(opened)


def _rules_of(driver: str) -> DriverRules:
    from pixelyard.drivers.cameras import genicam
    from pixelyard.drivers.cameras.iidc import camera as iidc  # they load NumPy

    return {
        "genicam": DriverRules(genicam.check_config, genicam.FEATURE_NAMES),
        "iidc": DriverRules(iidc.check_config, iidc.FEATURE_NAMES, needs_listed_model=True),
    }.get(driver, DriverRules())


def main(arguments: list[str]) -> int:
    parser = Parser("hotm", __doc__, "-c 1 cdisk cam1")
    parser.add_argument("files", nargs="*", metavar="FILE", help="parameter files")
    parser.add_argument("-d", dest="debug", action="store_const", const="1", help="log debugging")
    for switch, (name, text) in _SWITCHES.items():
        parser.add_argument(switch, dest=name, metavar="X", help=text)
    for switch in ("-e", "-p"):
        parser.add_argument(switch, metavar="X", help="obsolete, and ignored")
    parser.add_argument(
        "--simulate",
        action="store_true",
        help="say what the camera would get, and run the simulator",
    )
    parser.add_argument("--group", default="", help="the group that may command this camera")
    parser.add_name()
    options = parser.parse_intermixed_args(arguments)
    _redirect_streams()
    configure_logging("info")
    given = []
    for name in ("debug", *(name for name, _ in _SWITCHES.values())):
        value = getattr(options, name)
        if value is not None:
            given.append(Parameter(name, value, COMMAND_LINE))
    station = station_in(Path.cwd())
    camera = camera_table(station, given, options.files)
    logs = os.environ.get("PIXELYARD_HOTM_LOGS") or "/tmp"
    as_hotm = {
        "legacy_ipc": True,
        "log_file": f"{logs}/cam{camera['number']:02d}.log",
        "keep_settings": False,  # the station's files rule at every start
    }
    table = {
        "name": hotm_name(options.name or default_name(), camera["number"]),
        "data_dir": ".",
        "group": options.group,
        "log_level": "debug" if "debug" in camera["trace"] else "info",
        "camera": [camera | as_hotm],
    }
    source = ConfigSource(", ".join(options.files) or COMMAND_LINE)
    config = resolve_and_check(config_from_table(table, "", source.name), Path.cwd(), source)
    if options.simulate:
        (real,) = config.camera
        simulated, summary = stand_in(real, _rules_of(real.driver), station.warn)
        print(summary, flush=True)
        config = replace(config, camera=(simulated,))
    check_host(config, source)
    return serve(config)
