"""Noticing that a TCP peer has vanished, with neither FIN nor RST."""

import socket
import struct

# From the kernel's `struct tcp_info`: the state, and the ms since the last data and the last ACK.
_TCP_INFO = struct.Struct("=B51xII")
_TCP_CLOSE = 7


def probe_peer(connection: socket.socket, patience_s: int) -> None:
    """Have the kernel probe a quiet peer, and fail the connection if it is silent for so long.

    The peer's kernel answers the probes, so a program may be quiet for ever. The connection also
    fails if data waits for `patience_s` because the peer reads nothing.
    """
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_KEEPIDLE, max(patience_s // 3, 1)),
        (socket.TCP_KEEPINTVL, max(patience_s // 9, 1)),
        # It replaces the count of probes, and covers unacknowledged data, when none are sent.
        (socket.TCP_USER_TIMEOUT, patience_s * 1000),
    ):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)


def is_gone(connection: socket.socket, patience_s: int) -> bool:
    """Whether a probed connection has failed, or its peer has been silent for `patience_s`.

    This needs no read or write. The kernel alone may take twice as long, since it starts to count
    again when data is sent to a peer that is already silent.
    """
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    state, since_data_ms, since_ack_ms = _TCP_INFO.unpack(info)
    return bool(state == _TCP_CLOSE or min(since_data_ms, since_ack_ms) > patience_s * 1000)
