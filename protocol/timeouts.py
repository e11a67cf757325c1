"""How long the watchdogs wait before they decide that something has failed."""

import msgspec


class Timeouts(msgspec.Struct, frozen=True):
    """The time-outs of one running system, in seconds. No configuration sets them; tests do.

    Every process of the system has the same ones, in its `ActorDirectory`.

    heartbeat_s: a process that sends no heartbeat for so long is killed.
    stuck_actor_s: an actor that spends so long on one message is stuck.
    hung_driver_s: a call to a camera's driver that lasts so long costs the process.
    quiet_camera_s: a camera that is so far behind with its frames is reopened.
    tcp_guest_s: a TCP connection that has given no command for so long is closed.
    web_idle_s: the same for the web gateway. Reverse proxies usually keep a connection a minute.
    vanished_peer_s: a peer whose host does not answer, or that reads nothing, is dropped.
    """

    heartbeat_s: float = 5.0
    stuck_actor_s: float = 8.0
    hung_driver_s: float = 4.0
    quiet_camera_s: float = 3.0
    tcp_guest_s: float = 10.0
    web_idle_s: float = 75.0
    vanished_peer_s: int = 90


USUAL_TIMEOUTS = Timeouts()
