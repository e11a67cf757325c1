"""Argus file names."""

import re
import time

ALL_CAMERAS = "x"  # stands for the camera's number in what several cameras make together
PLACEMENT_SUFFIX = ".xyz.json"  # after the name of a `.ras` stack
ARGUS_NAME = re.compile(
    r"(?P<epoch>[0-9]{1,10})(?P<camera_part>(\.\w{3}\.\w{3}\.[0-9_]+\.GMT\.[0-9]{4}\.[^.]*)?"
    r"\.c(?P<camera>[0-9]{1,6}))\.(?P<ending>.+)"
)
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def argus_name(epoch: int, camera: int | str, ending: str, long_site: str | None = None) -> str:
    """Return `EPOCH.cN.ENDING`; or with a site, the long form that has the date and the site."""
    if long_site is None:
        return f"{epoch}.c{camera}.{ending}"
    when = time.gmtime(epoch)
    day = _DAYS[when.tm_wday]  # strftime's names would follow the locale
    month = _MONTHS[when.tm_mon - 1]
    rest = time.strftime("%d_%H_%M_%S.GMT.%Y", when)
    return f"{epoch}.{day}.{month}.{rest}.{station_word(long_site)}.c{camera}.{ending}"


def station_word(site: str) -> str:
    """Return a station's name as it stands in the names of files and folders."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", site)
