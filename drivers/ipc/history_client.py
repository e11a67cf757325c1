"""Asking a running system for its history."""

from functools import partial

from pixelyard.drivers.ipc import finder, queue_client
from pixelyard.protocol.jobs.history import History, Query, gather
from pixelyard.protocol.jobs.history_command import command_of, history_in


def ask_history(
    name: str | None, query: Query, silence_s: float = queue_client.SILENCE_S
) -> History:
    """Return one history for the named system and the `hotm` cameras that run under it."""
    return gather([partial(_ask_page, each, silence_s) for each in finder.systems(name)], query)


def _ask_page(system: str, silence_s: float, query: Query) -> History:
    replies = queue_client.ask(system, command_of(query), silence_s=silence_s)
    return history_in(finder.result(replies))
