"""The figures of an actor that every node has, such as `disk` or `upload`."""

from collections.abc import Iterable

from pixelyard.protocol.archive.config import UPLOAD
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.history import Backlog, NodeBacklog
from pixelyard.protocol.wire.messages import ActorStatus, Gauges


def gauges_by_node(
    config: Config, statuses: Iterable[ActorStatus], actor: str
) -> dict[str, Gauges]:
    """Return that actor's gauges on this node and, from the controller, on every other.

    They are empty where it is unreachable or not running, since its last ones are out of date.
    """
    names = {config.here: actor}
    if config.here and config.is_controller:
        names = {node.name: f"node/{node.name}/{actor}" for node in config.node} | names
    running = {status.name: status.gauges for status in statuses if status.state == "running"}
    return {node: running.get(name, {}) for node, name in names.items()}


def upload_backlogs(config: Config, statuses: Iterable[ActorStatus]) -> list[NodeBacklog]:
    """Return each node's backlog, or none at all if nothing is uploaded."""
    if not config.upload:
        return []
    by_node = gauges_by_node(config, statuses, UPLOAD)
    return [NodeBacklog(node, _backlog(gauges)) for node, gauges in by_node.items()]


def _backlog(gauges: Gauges) -> Backlog | None:
    if "waiting_files" not in gauges:
        return None
    files, size = int(gauges["waiting_files"]), int(gauges["waiting_bytes"])
    return Backlog(files, size, float(gauges["oldest_s"]))
