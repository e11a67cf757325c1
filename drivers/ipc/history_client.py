"""Asking a running system for its history."""

from functools import partial

from pixelyard.drivers.ipc import finder, queue_client
from pixelyard.protocol.history import History, Query, gather
from pixelyard.protocol.history_command import command_of, history_in


def ask_history(name: str | None, query: Query) -> History:
    """One answer for the system of that name and the `hotm` cameras that run under it."""
    return gather([partial(_ask_page, system) for system in finder.systems(name)], query)


def _ask_page(system: str, query: Query) -> History:
    return history_in(finder.result(queue_client.ask(system, command_of(query))))
