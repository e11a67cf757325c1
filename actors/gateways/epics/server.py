"""The Channel Access server: who may connect, and which client each request is from."""

import asyncio
import ipaddress
import logging
import os
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from caproto import (
    CaprotoError,
    CAStatus,
    ClientNameRequest,
    ErrorResponse,
    HostNameRequest,
    ReadNotifyRequest,
    VersionRequest,
    WriteNotifyRequest,
    WriteRequest,
)
from caproto.asyncio.server import Context, VirtualCircuit
from caproto.asyncio.utils import _TransportWrapper
from caproto.server.common import DisconnectedCircuit

from pixelyard.actors.gateways.epics.channels import PUTTER
from pixelyard.actors.gateways.epics.clients import Client
from pixelyard.actors.gateways.looping import MAX_CLIENTS
from pixelyard.drivers.network.port import Port
from pixelyard.protocol.config.system import EpicsConfig
from pixelyard.protocol.errors import CommandError

_GUEST_S = 10.0
_GREETINGS = (VersionRequest, HostNameRequest, ClientNameRequest)


class _Circuit(VirtualCircuit):  # type: ignore[misc]
    """One client's connection. It earns its place by any request beyond the greetings."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._client = Client(self._is_watching)

    def _is_watching(self, name: str) -> bool:
        return any(
            monitors and self.context.names[spec.db_entry] == name
            for spec, monitors in self.subscriptions.items()
        )

    async def _process_command(self, command: Any) -> Any:
        if not isinstance(command, _GREETINGS):
            self.context.tcp_port.keep(self.client.writer.transport)
        if isinstance(command, WriteRequest | WriteNotifyRequest):
            PUTTER.set((self._client, isinstance(command, WriteNotifyRequest)))
        elif isinstance(command, ReadNotifyRequest):
            connection, channel = self._get_db_entry_from_command(command)
            try:
                self._client.before_read(self.context.names[channel])
            except CommandError as error:
                message = str(error).encode(errors="replace")
                return [ErrorResponse(command, connection.cid, CAStatus.ECA_GETFAIL, message)]
        return await super()._process_command(command)

    async def _start_write_task(self, handle_write: Callable[[], Awaitable[None]]) -> None:
        async def write() -> None:
            # caproto raises these if a put ends after its client has closed the channel.
            with suppress(KeyError, CaprotoError, DisconnectedCircuit):
                await handle_write()

        await super()._start_write_task(write)


class _Server(Context):  # type: ignore[misc]
    """Accepts through a `Port`, and hangs up on a client that is not allowed."""

    CircuitClass = _Circuit

    def __init__(self, epics: EpicsConfig, channels: dict[str, Any]) -> None:
        super().__init__(
            {epics.prefix + name: each for name, each in channels.items()}, [epics.host]
        )
        self.names = {channel: name for name, channel in channels.items()}
        self.tcp_port = Port(MAX_CLIENTS, _GUEST_S)
        networks = ("127.0.0.0/8", *epics.allow)
        self._allowed = [ipaddress.ip_network(network, strict=False) for network in networks]

    async def server_accept_loop(self, listener: socket.socket) -> None:
        await self.tcp_port.serve_streams(listener, self._start_circuit)

    async def _start_circuit(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        address = writer.get_extra_info("peername")  # None if it has already left
        if address and any(ipaddress.ip_address(address[0]) in each for each in self._allowed):
            self.server_tasks.create(self.tcp_handler(_TransportWrapper(reader, writer), address))
        else:
            writer.close()


async def serve_channels(epics: EpicsConfig, channels: dict[str, Any]) -> None:
    """Serve the channels, under the configured prefix, until cancelled."""
    # caproto takes these only from the environment. Left alone, it would broadcast beacons.
    os.environ["EPICS_CAS_AUTO_BEACON_ADDR_LIST"] = "NO"
    os.environ["EPICS_CAS_BEACON_ADDR_LIST"] = " ".join(epics.beacons)
    os.environ["EPICS_CA_SERVER_PORT"] = str(epics.port)
    logging.getLogger("caproto").setLevel(logging.CRITICAL)  # it logs each refusal as a crash
    await _Server(epics, channels).run()
