"""Those whose `add` has been accepted, and who may be waiting to hear how it ends."""

from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from pixelyard.actors.core.command_actor import Replier
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.wire.messages import Origin


class AcceptedAdd(Struct, frozen=True):
    """An `add` that has had its first reply, and is owed its last."""

    collection: Collection  # without its pixels; its `origin` is who asked
    awaits_list: bool  # it is not in the journal yet, so it cannot outlast its demon


class Askers:
    """Sees that every accepted `add` gets a last reply, on the demon's thread.

    A destination gives that reply for a collection that reaches it. This gives it for the rest.
    `accepted` is part of the camera's state, so the next demon knows who is still waiting.
    """

    def __init__(
        self, accepted: dict[str, AcceptedAdd], replier: Replier, save_state: Callable[[], object]
    ) -> None:
        self._accepted = accepted
        self._replier = replier
        self._save_state = save_state

    def __contains__(self, collection_id: str) -> bool:
        return collection_id in self._accepted

    def all(self) -> list[AcceptedAdd]:
        return list(self._accepted.values())

    def remember(self, collection: Collection, awaits_list: bool) -> None:
        self._accepted[collection.id] = AcceptedAdd(replace(collection, pixels=b""), awaits_list)
        self._save_state()

    def forget(self, collection_id: str) -> None:
        """Note that a collection's last reply has been given."""
        if self._accepted.pop(collection_id, None):
            self._save_state()

    def refuse(self, collection: Collection, why: str, told: Origin | None = None) -> None:
        """Tell whoever asked for a collection that it has ended with no files.

        `told` is being refused for the same reason. If that is the same client it gets only one
        refusal, since a System V script would take a second for the reply to its next command.
        """
        asker = collection.origin
        if asker and not (told and (told.gateway, told.client) == (asker.gateway, asker.client)):
            self._replier.refuse(asker, why)
        self.forget(collection.id)
