"""The tree in the main process. Each instrument's own is in its `subtree` module."""

import importlib
from functools import partial
from typing import Any

import msgspec

from pixelyard.actors.alerts.actor import AlertsActor
from pixelyard.actors.catalogue.actor import CatalogueActor
from pixelyard.actors.catalogue.parts import CatalogueParts
from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.actors.core.dispatcher import DispatcherActor
from pixelyard.actors.core.macros import MacroActor
from pixelyard.actors.core.monitor import ErrorState, StatusMonitorActor
from pixelyard.actors.gateways.posix_queue import PosixQueueGateway
from pixelyard.actors.gateways.sysv_queue import SysvQueueGateway
from pixelyard.actors.health.disk_actor import DiskActor
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.policy import Policy, Restart
from pixelyard.actors.otp.process import SHUTDOWN_S, ProcessActor
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.ipc.namespace import remove_legacy_segments, sweep
from pixelyard.protocol.archive.config import UPLOAD
from pixelyard.protocol.config.alerts import ALERTS
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.geometry.planview import PLANVIEW
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.wire.messages import CATALOGUE, DISPATCHER, MACROS, MONITOR

# Their libraries are slow to load, so each is imported only if it is configured.
_OPTIONAL = {
    "gateway/tcp": "gateways.tcp:TcpGateway",
    "gateway/web": "gateways.web.gateway:WebGateway",
    "gateway/epics": "gateways.epics.gateway:EpicsGateway",
    "gateway/ds9": "gateways.ds9:Ds9Gateway",
    "gateway/controller": "nodes.uplink:UplinkGateway",
    "hub": "nodes.hub:HubActor",
}


def root_supervisor(context: Context, config: Config) -> Supervisor:
    """Return the supervisor of the whole tree, with the children that the configuration needs."""
    error_state, local = ErrorState(), config.local()
    tally = JobTally()
    catalogue = CatalogueParts(config, tally)
    names = [*local.instruments(), *local.modules()]
    if local.planview:
        names.insert(0, PLANVIEW)  # so that no camera waits for it to stop
    if local.has_review:
        names.insert(0, REVIEW)
    if config.upload or config.hook or config.retention:
        names.insert(0, UPLOAD)
    processes = [_process(local, name) for name in names]
    children = [
        ChildSpec(MONITOR, lambda c: StatusMonitorActor(c, config, error_state, tally)),
        ChildSpec(DISPATCHER, lambda c: DispatcherActor(c, config, error_state)),
        ChildSpec(CATALOGUE, lambda c: CatalogueActor(c, config, catalogue)),
        ChildSpec(MACROS, lambda c: MacroActor(c, config)),
        ChildSpec("disk", lambda c: DiskActor(c, config)),
        ChildSpec("gateway/queue", lambda c: PosixQueueGateway(c, config)),
    ]
    if config.here:
        name = "hub" if config.is_controller else "gateway/controller"
        link = partial(_optional(name), config=config, error_state=error_state)
        if config.is_controller:
            link = partial(link, node_jobs=catalogue.node_jobs)
        children.append(ChildSpec(name, link))
    for table in ("control", "web", "epics", "ds9") if config.is_controller else ():
        if getattr(config, table):
            name = f"gateway/{'tcp' if table == 'control' else table}"
            children.append(ChildSpec(name, partial(_optional(name), config=config)))
    if config.alerts and config.is_controller:
        alerts = partial(AlertsActor, config=config, error_state=error_state, catalogue=catalogue)
        children.append(ChildSpec(ALERTS, alerts))
    for camera in local.camera:
        if camera.legacy_ipc:
            make = partial(SysvQueueGateway, camera=camera, group=config.group)
            children.append(ChildSpec(f"gateway/sysv{camera.number}", make))
    # Last to start is first to stop, so the replies of finishing instruments still get out.
    # Nobody is there to restart a station by hand, so instruments are never given up on.
    instruments = partial(Supervisor, policy=Policy(intensity=None), children=processes)
    children.append(
        ChildSpec("instruments", instruments, shutdown_s=(SHUTDOWN_S + 10) * (len(processes) + 1))
    )
    return Supervisor(context, Policy(intensity=20), children)


def _optional(name: str) -> Any:
    module, _, attribute = _OPTIONAL[name].partition(":")
    try:
        return getattr(importlib.import_module(f"pixelyard.actors.{module}"), attribute)
    except ModuleNotFoundError as error:
        raise ConfigError(f"{name} needs {error.name}: pip install {error.name}") from None


def _process(config: Config, name: str) -> ChildSpec:
    def cleanup() -> None:
        sweep(config.name, name)
        for camera in config.camera:
            if camera.name == name and camera.legacy_ipc:
                remove_legacy_segments(camera.number)

    make = partial(
        ProcessActor,
        module="pixelyard.actors.child_process",
        arguments=msgspec.msgpack.encode((config, name)),
        cleanup=cleanup,
    )
    return ChildSpec(
        f"{name}/process",
        make,
        Restart.TRANSIENT,
        shutdown_s=SHUTDOWN_S + 5,
        retry_start=(OSError,),
    )
