"""Starting and stopping the whole tree."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import structlog

from pixelyard.actors.core.renaming import StateTakeover
from pixelyard.actors.health.disk_actor import make_data_dir
from pixelyard.actors.otp import events
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.process import ProcessActor
from pixelyard.actors.otp.supervisor import launch
from pixelyard.actors.tree import root_supervisor
from pixelyard.drivers.host.tuning import set_low_latency
from pixelyard.drivers.ipc.namespace import NameClaim, claimed, remove_legacy_segments
from pixelyard.drivers.ipc.renewal import renew_streams
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.timeouts import USUAL_TIMEOUTS, Timeouts
from pixelyard.protocol.wire.codec import encode
from pixelyard.protocol.wire.messages import Stop

_POLL_S = 0.2


class System:
    """Owns a node's name and its tree of actors. The main thread starts it and waits on it."""

    def __init__(self, config: Config, timeouts: Timeouts = USUAL_TIMEOUTS) -> None:
        self.config = config.local()
        self.directory = ActorDirectory(node=config.here, timeouts=timeouts)
        self._root = root_supervisor(Context("root", self.directory), config)
        self._takeover = StateTakeover(config)
        self._claims: list[NameClaim] = []

    @contextmanager
    def running(self) -> Iterator["System"]:
        """Own the name and run the tree. On leaving, files are finished and IPC is removed."""
        sys.setswitchinterval(0.001)
        set_low_latency(True)  # for every thread and process of the tree, but the workers
        with ExitStack() as stack:
            self._claims = [stack.enter_context(claimed(self.config.name))]
            for camera in self.config.camera:
                if camera.legacy_ipc:  # System V keys are the whole host's, whatever our name
                    what = f"a demon for camera {camera.number}"
                    self._claims.append(stack.enter_context(claimed(f"-sysv{camera.number}", what)))
                    remove_legacy_segments(camera.number)
            make_data_dir(self.config)
            self._takeover.run_before_tree()
            launch(self._root, "running")
            try:
                self._root.setup_done.wait()
                self._check_root()
                yield self
            finally:
                self._root.deliver(encode(Stop(final=True)))
                self._root.ended.wait()

    def wait_ready(self, stop: Callable[[], bool] = lambda: False) -> None:
        """Return when each instrument is up or has had its first try.

        A configuration that can never work is raised. A device that is absent may come later.
        """
        starting = {
            name: self.directory.local_actors.get(f"{name}/process")
            for name in self.config.instruments()
        }
        while starting and not stop():
            self._pause()
            for name, process in list(starting.items()):
                if not isinstance(process, ProcessActor):
                    del starting[name]
                    continue
                if process.ready or process.ending.is_set():
                    del starting[name]
                if isinstance(process.error, ConfigError):
                    raise ConfigError(f"{name}: {process.error}")

    def wait(self, stop: Callable[[], bool]) -> None:
        """Return when `stop` says so, or when every instrument has been told to exit."""
        while not stop():
            self._pause()
            if self._has_nothing_left_to_run():
                return

    def is_healthy(self) -> bool:
        """Whether no actor of this process is stuck.

        systemd watches this process, and this process watches the instruments'.
        """
        return not self.directory.stuck_actors()

    def _has_nothing_left_to_run(self) -> bool:
        if self.config.here and self.config.is_controller:
            return False  # the other nodes still need it
        statuses = [self.directory.status(f"{name}/process") for name in self.config.instruments()]
        return bool(statuses) and all(status and status.state == "stopped" for status in statuses)

    def _pause(self) -> None:
        self.directory.changed.wait(_POLL_S)
        self.directory.changed.clear()
        for claim in self._claims:
            claim.renew()
        renew_streams()
        for event in self._takeover.poll():
            events.announce(self.directory, structlog.get_logger(), event)
        self._check_root()

    def _check_root(self) -> None:
        if self._root.error:
            raise self._root.error
