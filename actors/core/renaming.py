"""Gives a system whose `name` has changed the state that it had under the old one."""

import os
import queue
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.catalogue import database
from pixelyard.drivers.catalogue.store import Store
from pixelyard.drivers.ipc.namespace import claimed
from pixelyard.drivers.storage import state_owner
from pixelyard.drivers.storage.access import NODES_DIR, node_state_dir, scratch_dir, state_dir
from pixelyard.drivers.storage.durable import make_directory, sync
from pixelyard.drivers.storage.lanes import HungError, Lane, note_progress
from pixelyard.drivers.storage.mounts import NotMountedError, check_mounted
from pixelyard.drivers.storage.state_owner import StateOwner, owner_of, read_owner, write_owner
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import ConfigError, PixelyardError, explain
from pixelyard.protocol.wire.messages import CATALOGUE, Event

_PATIENCE_S = 1.0


class StateTakeover:
    """Moves the state of this system's former name to its present one, and records its owner.

    The main thread calls it, and a lane touches the disk. State is moved only before the tree
    starts. If the disk is not there by then, the move is left to the next start, which merges the
    two. A state gets its `owner` file last, so one that has it has nothing left to take over.
    """

    def __init__(self, config: Config, make_lane: Callable[[object], Lane] = Lane) -> None:
        self._config = config
        self._directory = node_state_dir(config)
        self._lane = make_lane(self._directory)
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._has_tree_started = False
        self._awaits_mount = False

    def run_before_tree(self) -> None:
        """Take over any former state. It waits only briefly for a disk that does not answer."""
        with suppress(HungError):
            self._lane.wait(self._lane.submit(self._settle), _PATIENCE_S)
        self._has_tree_started = True

    def poll(self) -> Iterator[Event]:
        """Look again for a disk that was absent, and yield what the operator should know."""
        if self._awaits_mount:
            self._lane.submit_if_idle(self._settle)
        while not self._events.empty():
            yield self._events.get()

    def _settle(self) -> None:
        try:
            check_mounted(self._config, self._directory)
        except NotMountedError:
            self._awaits_mount = True
            return
        self._awaits_mount = False
        with suppress(OSError):  # the disk's own problem is reported elsewhere
            owner = owner_of(self._config)
            has_owner = (self._directory / state_owner.FILE_NAME).exists()
            if has_owner or not owner.config or self._look_for_former_state(owner):
                write_owner(self._directory, owner)

    def _look_for_former_state(self, owner: StateOwner) -> bool:
        """Take over or report the other states. Return False if the next start must try again."""
        others = dict(self._other_states())
        ours = [name for name, other in others.items() if other and owner.is_same_system(other)]
        if len(ours) == 1:
            other = others[ours[0]]
            assert other
            return self._try_taking_over(ours[0], is_copy=other.states != owner.states)
        if self._has_tree_started or not database.catalogue_path(self._config).exists():
            for name, other in others.items():
                if not other or owner.has_same_file(other) or _has_lost_its_file(other):
                    self._report_left(name, "nothing shows that it is this system's")
        return True

    def _other_states(self) -> Iterator[tuple[str, StateOwner | None]]:
        """Yield each other name under which this node has state here, with its owner if known."""
        with suppress(FileNotFoundError):
            for name in sorted(os.listdir(state_dir(self._config).parent)):
                other = replace(self._config, name=name)
                owner = read_owner(node_state_dir(other))
                has_state = owner or os.path.exists(database.catalogue_path(other))
                if has_state and name != self._config.name:
                    yield name, owner

    def _try_taking_over(self, name: str, is_copy: bool) -> bool:
        """Move the state, holding its name meanwhile. Whoever runs as that name uses no copy."""
        former = replace(self._config, name=name)
        with ExitStack() as stack:
            try:
                if not is_copy:
                    stack.enter_context(claimed(name))
            except (ConfigError, OSError):
                self._report_left(name, "a system of that name is running")
                return True
            try:
                self._take_over(former)
            except (OSError, PixelyardError) as error:
                text = f"the state of its former name stays in {state_dir(former)} until a restart"
                self._report(f"{text}: {explain(error)}")
                return False
        text = f"took over the catalogue, journals and settings of its former name, {name}"
        self._events.put(Event(CATALOGUE, "renamed", text, "info"))
        return True

    def _take_over(self, former: Config) -> None:
        """Move this node's part of the state. Where both names have a file, the newer one stays."""
        old, new = state_dir(former), state_dir(self._config)
        if not self._config.node and not os.path.lexists(new):
            self._move(old, new)
        else:
            self._move_catalogue(database.catalogue_path(former))
            for name in self._own_entries(old):
                self._move(old / name, new / name)
            (node_state_dir(former) / state_owner.FILE_NAME).unlink()
            for emptied in (node_state_dir(former), old / NODES_DIR, old):
                with suppress(OSError):
                    emptied.rmdir()
        sync(new.parent)
        if not self._config.node:
            self._move_scratch(scratch_dir(former, ""))

    def _move_catalogue(self, old: Path) -> None:
        """Move it with its journal. If this name has one too, a rebuild merges the old one in."""
        new = database.catalogue_path(self._config)
        if not old.exists():
            return
        self._check_in_time()
        make_directory(new.parent)
        if new.exists():
            with database.writing(new) as opened:
                Store(opened).set_needs_rebuild(True)
            database.set_aside(old, beside=new)
        else:
            self._move(Path(f"{old}-journal"), Path(f"{new}-journal"))
            self._move(old, new)

    def _own_entries(self, old: Path) -> list[str]:
        """Return what is this node's at the top of a state, which other nodes may share."""
        config = self._config
        own = config.local().job_owners()
        if not config.is_controller:
            return own
        others = {NODES_DIR, state_owner.FILE_NAME, *config.job_owners()}.difference(own)
        return [name for name in os.listdir(old) if name not in others]

    def _move_scratch(self, old: Path) -> None:
        """Move the working files that are kept on the data's disk, apart from `state_dir`."""
        is_a_state = (old / database.FILE_NAME).exists()
        if self._config.state_dir and not is_a_state:
            with suppress(OSError, PixelyardError):
                check_mounted(self._config, old)
                self._move(old, scratch_dir(self._config, ""))

    def _move(self, old: Path, new: Path) -> None:
        """Move a file unless its new name is taken, or a directory into any that is there."""
        self._check_in_time()
        if not os.path.lexists(old):
            return
        if not os.path.lexists(new):
            make_directory(new.parent)
            old.rename(new)
            sync(new.parent)
        elif old.is_dir() and new.is_dir():
            for name in os.listdir(old):
                self._move(old / name, new / name)
            with suppress(OSError):
                old.rmdir()

    def _check_in_time(self) -> None:
        note_progress()
        if self._has_tree_started:
            raise PixelyardError("its disk was not ready at the start")

    def _report_left(self, name: str, why: str) -> None:
        old, new = state_dir(replace(self._config, name=name)), state_dir(self._config)
        self._report(
            f"the catalogue, journals and settings in {old} are left, since {why}. If this system "
            f"was renamed from {name}, stop it, remove {new}, and give that name to {old}"
        )

    def _report(self, text: str) -> None:
        self._events.put(Event(CATALOGUE, "renamed", text, "warning"))


def _has_lost_its_file(owner: StateOwner) -> bool:
    """Whether its configuration has gone, as when that was renamed too."""
    return bool(owner.config) and not os.path.exists(owner.config)
