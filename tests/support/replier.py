"""Stands in for an actor, towards the plain objects that serve its commands."""

from pixelyard.actors.core.command_actor import CommandActor, run_handler
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.errors import PixelyardError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.messages import Call, Origin, Reply

USER = Origin("gateway/queue", "user", trusted=True, pid=7)


def call_of(line, origin=USER):
    parsed = parse_command(line)
    name, verb = parsed.family.name, parsed.command.name
    return Call(origin, name, verb, parsed.arguments, parsed.destination)


class FakeReplier:
    """Disk work is done at once, and timers when `run_timers` is called."""

    answer = CommandActor.answer
    refuse = CommandActor.refuse

    def __init__(self):
        self.replies = []
        self.timers = []

    @property
    def last(self):
        return self.replies[-1].code, self.replies[-1].text

    def serve(self, line, *owners, origin=USER):
        """The code and text of the latest reply after this command."""
        self.answer(origin, lambda: run_handler(call_of(line, origin), *owners))
        return self.replies and self.last

    def reply(self, origin, text, code=wire.ACCEPTED, files=(), is_incomplete=False, added=None):
        reply = Reply(
            origin, code, text, files=list(files), is_incomplete=is_incomplete, added=added
        )
        self.replies.append(reply)

    def after(self, delay_s, action):
        self.timers.append(action)

    def run_timers(self):
        due, self.timers = self.timers, []
        for action in due:
            action()

    def run_io(self, work):
        work()

    def run_io_then_reply(self, origin, work, then, failed=lambda _: None):
        CommandActor.run_io_then_reply(self, origin, work, then, failed)

    def run_io_then(self, work, then, failed):
        try:
            result = work()
        except (OSError, PixelyardError) as error:
            failed(error)
        else:
            then(result)
