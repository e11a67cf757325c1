"""Runs the reconciliation whenever the keeper has taken up a catalogue."""

import threading
import time
from collections.abc import Callable
from contextlib import closing

from pixelyard.actors.catalogue.keeper import CatalogueKeeper
from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanBatch, ScanOrder, ScanProcess
from pixelyard.drivers.storage.mounts import absent_mounts
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain

_LOOK_S = 0.5
_FIRST_RETRY_S = 2.0
_LAST_RETRY_S = 600.0
_BETWEEN_BATCHES_S = 0.02  # in which live records get their turn


class Reconciler:
    """Owns the reconciling process. One thread calls `run`, and any other may call `stop`.

    A search that fails is taken up again where it was. One made while a required disk is absent
    is not the last: another follows when the mounts change. `on_batch` gets each batch once its
    entries are stored, for its outcomes and notices.
    """

    def __init__(
        self, config: Config, keeper: CatalogueKeeper, on_batch: Callable[[ScanBatch], object]
    ) -> None:
        self.fault = ""
        self._config = config
        self._keeper = keeper
        self._on_batch = on_batch
        self._stopping = threading.Event()
        self._process: ScanProcess | None = None

    def run(self) -> None:
        searched: tuple[ScanOrder, list[str]] | None = None
        retry_s = _FIRST_RETRY_S
        while not self._stopping.wait(_LOOK_S):
            order = self._keeper.pending_order
            if order is None or self._keeper.fault:
                continue
            absent = absent_mounts(self._config)
            if absent and searched == (order, absent):
                continue
            try:
                self._search(order, is_whole=not absent)
            except (OSError, CatalogueError) as error:
                if retry_s > _FIRST_RETRY_S:  # once may be only a file that was replaced
                    self.fault = explain(error)
                self._stopping.wait(retry_s)
                retry_s = min(2 * retry_s, _LAST_RETRY_S)
            else:
                searched = order, absent
                self.fault, retry_s = "", _FIRST_RETRY_S

    def stop(self) -> None:
        self._stopping.set()
        if self._process:
            self._process.kill()

    def _search(self, order: ScanOrder, is_whole: bool) -> None:
        remaining = self._keeper.remainder_of(order)
        self._process = ScanProcess("pixelyard.actors.catalogue.reconcile")
        with closing(self._process.batches(remaining)) as batches:
            for batch in batches:
                if self._stopping.is_set():
                    return
                if not is_whole:  # a disk may yet be mounted over any of these places
                    batch.finished.clear()
                self._keeper.restore(order, batch)
                self._on_batch(batch)
                time.sleep(_BETWEEN_BATCHES_S)
        if is_whole:
            self._keeper.restore(order, ScanBatch(), is_last=True)
